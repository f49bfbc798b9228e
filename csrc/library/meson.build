# libquantal. In a wheel it lies inside the package, where a zip file cannot hold a symbolic link.
in_wheel = not get_option('core_only')
if in_wheel
  home = py.get_install_dir() / 'quantal'
  places = {'install_dir': home / 'lib'}
else
  places = {'soversion': '0'}
endif

library_objects = static_library(
  'library',
  files(
    'basis.c',
    'call.c',
    'checks.c',
    'interface.c',
    'local.c',
    'model.c',
    'outcomes.c',
    'part.c',
    'predict.c',
    'report.c',
    'search.c',
    'whole.c',
  ),
  c_args: warnings + ['-DQT_VERSION="@0@"'.format(meson.project_version())],
  dependencies: libraries,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)

libquantal = both_libraries(
  'quantal',
  link_whole: core_libraries + library_objects,
  link_args: link_args,
  dependencies: libraries,
  install: true,
  kwargs: places,
)

install_data(
  '../include/quantal/fit.h',
  install_dir: (in_wheel ? home / 'include' : get_option('includedir')) / 'quantal',
  install_tag: 'devel',
)

# Paths start from the file's own folder, so that an install can be moved.
pkgconfig_dir = (in_wheel ? home / 'lib' : get_option('libdir')) / 'pkgconfig'
to_includes = in_wheel ? '../include' : import('fs').relative_to(
  get_option('prefix') / get_option('includedir'),
  get_option('prefix') / get_option('libdir'),
)
configure_file(
  input: 'quantal.pc.in',
  output: 'quantal.pc',
  configuration: {
    'version': meson.project_version(),
    'to_includes': to_includes,
    'private': '-lm' + (openmp.found() ? ' -fopenmp' : ''),
  },
  install_dir: pkgconfig_dir,
  install_tag: 'devel',
)
