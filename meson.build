project(
  'quantal', 'c', 'cython',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.1',
  default_options: ['c_std=c11', 'buildtype=release', 'b_ndebug=if-release'],
)

py = import('python').find_installation(pure: false)

subdir('csrc')

py.extension_module(
  '_core',
  'src/quantal/_core.pyx',
  dependencies: core,
  gnu_symbol_visibility: 'hidden',
  install: true,
  subdir: 'quantal',
)

install_subdir(
  'src/quantal',
  install_dir: py.get_install_dir(),
  exclude_files: [
    '_core.pyx',
    '_core_buffers.pxi',
    '_core_groups.pxi',
    '_core_intercepts.pxi',
    '_core_levels.pxi',
    '_core_problem.pxi',
    '_c_api.pxd',
  ],
)
