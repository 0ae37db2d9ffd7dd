"""What may be estimated beside ln T and the uncertain inputs. Each file holds one unknown."""

from hanford_pickle.model.unknowns.blocks import SiteField, Unknown
from hanford_pickle.model.unknowns.bores import WellBores
from hanford_pickle.model.unknowns.head_error import HeadError
from hanford_pickle.model.unknowns.leakance import Leakance
from hanford_pickle.model.unknowns.recharge_pattern import RechargePattern
from hanford_pickle.model.unknowns.recharge_series import RechargeSeries
from hanford_pickle.model.unknowns.second_store import SecondStore
from hanford_pickle.model.unknowns.storativity import HistoryStorativity, Storativity

UNKNOWNS: tuple[Unknown, ...] = (
    Leakance(),
    RechargePattern(),
    Storativity(),
    HistoryStorativity(),
    RechargeSeries(),
    SecondStore(),
    WellBores(),
    HeadError(),
)
SITE_FIELDS = tuple(one for one in UNKNOWNS if isinstance(one, SiteField))
