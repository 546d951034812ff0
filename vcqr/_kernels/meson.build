product_sources = [sources / 'base/simd_product.c']
loop_sources = [sources / 'base/simd_loops.c', sources / 'base/simd_sweep.c', product_sources]
loops = [static_library('baseline', loop_sources, c_args: '-DVCQR_VARIANT=baseline')]
choice_args = []
# On Windows, GCC can spill AVX registers to a misaligned stack and crash (GCC bug 54412).
misaligns_avx = cc.get_id() == 'gcc' and host_machine.system() in ['windows', 'cygwin']
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc' and not misaligns_avx
  choice_args += ['-DVCQR_HAVE_AVX2', '-DVCQR_HAVE_AVX512']
  loops += static_library(
    'avx512', product_sources,
    c_args: ['-DVCQR_VARIANT=avx512', '-DVCQR_WIDE', '-mavx512bw', '-mfma'],
  )
  loops += static_library(
    'avx2', loop_sources, c_args: ['-DVCQR_VARIANT=avx2', '-mavx2', '-mfma', choice_args],
    link_with: loops[-1],
  )
endif
loops += static_library('choice', sources / 'base/simd_choose.c', c_args: choice_args, link_with: loops)

# Each becomes the module vcqr._kernels.NAME, whatever its folder.
kernels = [
  'base/runtime', 'base/linalg', 'base/basis', 'base/dense',
  'design/matrix', 'design/design', 'design/whitening', 'design/problem',
  'solvers/workset', 'solvers/products', 'solvers/dependence', 'solvers/winsor',
  'solvers/tracker', 'solvers/cones', 'solvers/row_system', 'solvers/sparse_rows',
  'solvers/quantile_newton',
  'solvers/quantile_state', 'solvers/methods', 'solvers/band', 'solvers/warm_newton',
  'solvers/anderson', 'solvers/sweeps', 'solvers/tableau',
  'solvers/pivoting', 'solvers/simplex', 'solvers/quantile', 'solvers/path',
  'solvers/debias_newton', 'solvers/debias', 'solvers/solve', 'solvers/refit',
  'solvers/forward',
  'accumulation/passes', 'accumulation/density', 'accumulation/accumulate',
  'accumulation/jacobian', 'accumulation/shapes', 'accumulation/smoothing',
  'accumulation/columns', 'accumulation/variants',
  'windows/window', 'windows/selection', 'windows/checks', 'windows/curve',
]
without_loops = ['design/problem', 'solvers/solve']

cython_files = []
c_files = []
foreach path : kernels + ['cython_solvers']
  cython_files += sources / path + '.pyx'
  if fs.exists(sources / path + '.pxd')
    cython_files += sources / path + '.pxd'
  endif
  c_files += fs.name(path) + '.c'
endforeach

translated = custom_target(
  'C sources',
  input: cython_files,
  output: c_files,
  command: [py, files(sources / 'translate.py'), '@OUTDIR@', '@INPUT@', '--', cython_args],
)

foreach i : range(kernels.length())
  name = fs.name(kernels[i])
  py.extension_module(
    name,
    translated[i],
    include_directories: headers,
    link_with: name == 'runtime' ? loops : [],
    override_options: kernels[i] in without_loops ? lightly_optimised : [],
    subdir: 'vcqr/_kernels',
    install: true,
  )
endforeach
