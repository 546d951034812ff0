# The kernels cimport each other as vcqr._kernels.*, so their .pxd files are copied into a tree
# of that shape in the build directory.
sources = meson.project_source_root() / 'src'
declarations = [fs.copyfile('__init__.py')]

cython_args = [
  '--include-dir', meson.project_build_root(),
  '-X', 'boundscheck=' + get_option('boundscheck').to_string('True', 'False'),
  '-X', 'wraparound=False,cdivision=True,cpow=True,initializedcheck=False,auto_pickle=False',
]

subdir('_kernels')
