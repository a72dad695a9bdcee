# What abpg and its tests need, from conda-forge. cmake/setup.sh uses it where apt cannot be used.
name: abpg
channels:
  - conda-forge
  - nodefaults
dependencies:
  - c-compiler
  - cmake >=3.18
  - make
  - pkg-config
  - openmpi
  - petsc >=3.18 real_*
  - scalapack
  - libblas * *openblas
  - jansson
  - zlib
  # Optional formats, transforms and plots
  - hdf5
  - libmatio
  - libzip
  - bzip2
  - libtiff
  - libpng
  - cfitsio
  - fftw
  - gnuplot
  # The tests
  - cxx-compiler
  - cmocka
  - git
  - pytest
  - numpy
  - scipy
  - h5py
  - scikit-image
  - tifffile
  - astropy-base
  - pywavelets
  - cffi
  - mpi4py
  - scikit-learn
