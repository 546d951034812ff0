sources = meson.project_source_root() / 'src'
headers = include_directories('../src/base')

# The kernels need no GIL: their module-level variables are set at import, and each call owns its
# scratch memory. One module without this directive would turn the GIL on for the whole process.
no_gil = ['-X', 'freethreading_compatible=True']

# For modules that only convert arguments and hand them on. They compile in half the time.
lightly_optimised = get_option('optimization') in ['2', '3'] ? ['optimization=1'] : []

# Cython's memoryview support takes longer to compile than any kernel, so all share one copy.
py.extension_module(
  '_cyutility',
  custom_target(
    output: '_cyutility.c',
    command: [py, '-m', 'cython', no_gil, '--generate-shared=@OUTPUT@'],
  ),
  override_options: lightly_optimised,
  subdir: 'vcqr',
  install: true,
)

cython_args = [
  '--shared=vcqr._cyutility',
  '-X', 'boundscheck=' + get_option('boundscheck').to_string('True', 'False'),
  '-X', 'wraparound=False,cdivision=True,cpow=True,initializedcheck=False,auto_pickle=False',
  '-X', 'binding=False',
  no_gil,
]

subdir('_kernels')

py.install_sources(sources / 'cython_solvers.pxd', subdir: 'vcqr')
py.extension_module(
  'cython_solvers',
  translated[-1],
  include_directories: headers,
  override_options: lightly_optimised,
  subdir: 'vcqr',
  install: true,
)
