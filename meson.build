project(
  'quantal', 'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11', 'buildtype=release', 'b_ndebug=if-release'],
)

subdir('csrc')

if get_option('core_only')
  subdir('csrc/library')
  # Where the linker can redirect them, the checker counts the core's allocations.
  counts = host_machine.system() == 'linux'
  checker = executable(
    'check_core',
    'tests/native/check_core.c',
    c_args: counts ? ['-DCOUNTS_ALLOCATIONS'] : [],
    link_args: counts ? ['-Wl,--wrap=malloc,--wrap=calloc,--wrap=aligned_alloc'] : [],
    dependencies: core,
    build_by_default: false,
  )
  test('core', checker, args: files('tests/native/values.txt'), timeout: 600, verbose: true)
  subdir_done()
endif

add_languages('cython', native: false)
py = import('python').find_installation(pure: false)

subdir('csrc/library')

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
    '_core_many.pxi',
    '_core_mixed.pxi',
    '_core_problem.pxi',
    '_core_solver.pxi',
    '_c_api.pxd',
  ],
)
