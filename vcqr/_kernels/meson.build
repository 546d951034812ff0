loops = [static_library('baseline', sources / 'simd_loops.c', c_args: '-DVCQR_VARIANT=baseline')]
choice_args = []
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  loops += static_library(
    'avx2', sources / 'simd_loops.c', c_args: ['-DVCQR_VARIANT=avx2', '-mavx2', '-mfma'],
  )
  choice_args += '-DVCQR_HAVE_AVX2'
endif
loops += static_library('choice', sources / 'simd_choose.c', c_args: choice_args, link_with: loops)

kernels = [
  'runtime', 'linalg', 'matrix', 'sketch', 'design', 'workset', 'cones', 'quantile_newton',
  'quantile', 'debias_newton', 'debias', 'problem', 'solve', 'selection', 'confounders', 'density',
  'refit', 'accumulate',
]

declarations += fs.copyfile('__init__.py')
foreach name : kernels
  if fs.exists(sources / name + '.pxd')
    declarations += fs.copyfile(sources / name + '.pxd')
  endif
endforeach

cython = find_program('cython')
headers = include_directories('../../src')
foreach name : kernels
  py.extension_module(
    name,
    custom_target(
      input: sources / name + '.pyx',
      output: name + '.c',
      command: [cython, cython_args, '--module-name', 'vcqr._kernels.' + name, '@INPUT@', '-o', '@OUTPUT@'],
      depends: declarations,
    ),
    include_directories: headers,
    link_with: name == 'runtime' ? loops : [],
    subdir: 'vcqr/_kernels',
    install: true,
  )
endforeach
