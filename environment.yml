# What scripts/setup installs from conda-forge, at the versions of environment.lock.
# Without the script, in the checkout: conda env create -f environment.yml
name: hanford-pickle
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  # The solver stack, in place of the `solver` extra. openmpi serves as well as mpich.
  - fenics-dolfinx=0.11
  - libblas * *openblas
  - mpi4py
  - mpich
  - petsc * *real*
  - petsc4py
  - slepc4py
  # The dependencies of pyproject.toml, and its `gis` extra.
  - chardet>=7.4
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - netcdf4>=1.7
  - numpy>=2.2
  - openpyxl>=3.1
  - orjson>=3.10
  - pillow>=10.4
  - pooch>=1.8
  - pydantic>=2.9
  - pyogrio>=0.10
  - pyproj>=3.7
  - pyvista>=0.45
  - rasterio>=1.4
  - requests>=2.32
  - rich>=13.9
  - scipy>=1.15
  - shapely>=2.1
  - threadpoolctl>=3.5
  - tomli-w>=1.1
  # An older one would overwrite the library that PROJ and GDAL use.
  - sqlite>=3.45
  # MODFLOW itself runs the models that are exported.
  - modflow6
  - pip
  - setuptools>=77
  - pip:
      - --editable .
