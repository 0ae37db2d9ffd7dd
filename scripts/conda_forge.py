"""Lock and install conda-forge's packages. scripts/with_rattler runs this in any Python 3.10.

A lock is in conda's explicit format: each line is a package's address, ``#``, and its SHA-256.
"""

import argparse
import asyncio
import os
import platform
import re
import sys
from pathlib import Path

import rattler

CHANNEL = "https://conda.anaconda.org/conda-forge"
ENVIRONMENT = Path(__file__).resolve().parents[1] / "environment.yml"
# The lock is solved for an old system and the plainest processor, to install on a cluster too.
OLDEST_GLIBC = "2.28"
PACKAGE = re.compile(
    r"(?P<url>(?P<channel>\S+)/(?P<subdir>[\w-]+)/"
    r"(?P<file>(?P<name>[^/]+)-(?P<version>[^-/]+)-(?P<build>[^-/]+)\.(conda|tar\.bz2)))"
    r"#(?P<sha256>[0-9a-f]{64})"
)
# It holds the user's mirrors, proxies and certificates.
CONFIG = rattler.Config.load_from_default_locations("hanford-pickle")


def read_lock(path: Path) -> list[rattler.RepoDataRecord]:
    records = []
    for row, line in enumerate(path.read_text().splitlines(), start=1):
        if line.startswith(("#", "@")) or not line:
            continue
        if not (found := PACKAGE.fullmatch(line)):
            raise ValueError(f"{path}, line {row}, is not a package's address with its SHA-256")
        package = rattler.PackageRecord(
            found["name"],
            found["version"],
            rattler.BuildString(found["build"]),
            build_number=0,
            subdir=found["subdir"],
            sha256=bytes.fromhex(found["sha256"]),
        )
        records.append(rattler.RepoDataRecord(package, *found.group("file", "url", "channel")))
    return records


async def install(lock: Path, folder: Path, destination: Path | None) -> None:
    """Install a lock into ``folder``, to be used there or to be moved to ``destination``."""
    library, version = platform.libc_ver()
    if library == "glibc" and rattler.Version(version) < rattler.Version(OLDEST_GLIBC):
        raise ValueError(f"they need glibc {OLDEST_GLIBC} or newer, and this system has {version}")
    await rattler.install(
        read_lock(lock),
        folder,
        alternative_target_prefix=destination,
        execute_link_scripts=False,
        show_progress=sys.stderr.isatty(),
        config=CONFIG,
    )


async def solve(lock: Path) -> None:
    """Write a lock of environment.yml for this platform. Versions that it has already are kept."""
    dependencies = ENVIRONMENT.read_text().partition("\ndependencies:")[2]
    kept = read_lock(lock) if lock.exists() else []
    system = rattler.VirtualPackageOverrides(
        libc=rattler.Override.string(OLDEST_GLIBC),
        archspec=rattler.Override.string(platform.machine()),
        cuda=rattler.Override.string(""),
    )
    records = await rattler.solve(
        [CHANNEL],
        re.findall(r"^  - (.+[^:\s])$", dependencies, re.MULTILINE),
        constraints=[f"{each.name.source} =={each.version} {each.build}" for each in kept],
        virtual_packages=rattler.VirtualPackage.detect(system),
        gateway=rattler.Gateway.from_config(CONFIG),
    )
    lines = [
        f"# environment.yml solved by scripts/lock, for {rattler.Subdir.current()}.",
        "@EXPLICIT",
        *(
            f"{CHANNEL}/{record.subdir}/{record.file_name}#{(record.sha256 or b'').hex()}"
            for record in sorted(records, key=lambda record: record.file_name)
        ),
    ]
    lock.write_text("\n".join(lines) + "\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    solving = commands.add_parser("solve")
    solving.set_defaults(command=solve)
    solving.add_argument("lock", type=Path)
    installing = commands.add_parser("install")
    installing.set_defaults(command=install)
    installing.add_argument("lock", type=Path)
    installing.add_argument("folder", type=Path)
    installing.add_argument("--for", dest="destination", type=Path)
    arguments = vars(parser.parse_args())
    command = arguments.pop("command")
    try:
        asyncio.run(command(**arguments))
    except Exception as error:  # Rattler's errors have no common base.
        print(f"Cannot {command.__name__} conda-forge's packages: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    # Rattler's threads can crash a Python that is shutting down, so it ends without doing so.
    os._exit(main())
