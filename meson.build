project(
  'vcqr', 'c',
  version: run_command(
    find_program('python3', 'python'), '-c', 'exec(open("vcqr/_version.py").read()); print(__version__)',
    check: true,
  ).stdout().strip(),
  license: 'BSD-3-Clause',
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

# A work tree may hold compiled modules and caches beside the sources. install_subdir takes no
# patterns, so whatever must not ship is listed first.
list_strays = '''
import pathlib, sys
root = pathlib.Path(sys.argv[1])
for path in root.rglob("*"):
    if path.is_file() and path.suffix not in (".py", ".pyi", ".typed"):
        print(path.relative_to(root).as_posix())
    if path.name == "__init__.py":
        print(path.relative_to(root).with_name("__pycache__").as_posix())
'''
package = meson.project_source_root() / 'vcqr'
strays = run_command(py, '-c', list_strays, package, check: true).stdout().splitlines()
install_subdir(
  'vcqr',
  install_dir: py.get_install_dir(),
  exclude_files: strays,
  exclude_directories: strays,
)

subdir('vcqr')
