project(
  'vcqr', 'c', 'cython',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

# Not -ffast-math: the kernels rely on infinities, and on NaN reaching their checks.
add_project_arguments(
  cc.get_supported_arguments(
    '-fopenmp-simd', '-ffp-contract=fast', '-fno-math-errno', '-fno-trapping-math',
  ),
  language: 'c',
)

install_subdir(
  'vcqr',
  install_dir: py.get_install_dir(),
  exclude_files: ['meson.build', '_kernels/meson.build'],
  exclude_directories: [
    '__pycache__', '_estimator/__pycache__', '_inference/__pycache__', '_input/__pycache__',
    '_kernels/__pycache__', '_result/__pycache__',
  ],
)

subdir('vcqr')
