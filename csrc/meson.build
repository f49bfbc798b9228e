cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('Quantal needs GCC or Clang, for their vector extensions. On Windows, use MinGW-w64.')
endif
openmp = dependency('openmp', required: get_option('openmp'), language: 'c')
libraries = [cc.find_library('m', required: false), openmp]

warnings = get_option('strict') ? ['-Wall', '-Wextra', '-Werror'] : []

isa_args = []
link_args = []
if host_machine.system() == 'windows' and cc.get_id() == 'gcc'
  # Windows aligns the stack to 16 bytes, and GCC spills wider vectors there as if it were more.
  isa_args += '-Wa,-muse-unaligned-vector-move'
  if not cc.has_multi_arguments(isa_args)
    error('Quantal needs binutils 2.38 or later with MinGW-w64, or its vectors would crash.')
  endif
  # So that the module needs none of MinGW's own libraries beside it.
  link_args += '-static'
endif

# Compiled once for each instruction set.
kernel_sources = files(
  'families/amounts.c',
  'families/beta.c',
  'families/beta_binomial.c',
  'families/binomial.c',
  'families/count.c',
  'families/counts.c',
  'families/family.c',
  'families/firth.c',
  'families/gamma.c',
  'families/gaussian.c',
  'families/hurdle.c',
  'families/inflated.c',
  'families/links.c',
  'families/multinomial.c',
  'families/ordered.c',
  'families/quasi.c',
  'families/sequential.c',
  'families/truncated.c',
  'families/tweedie.c',
  'families/tweedie_series.c',
  'groups/batch.c',
  'groups/exact.c',
  'groups/groups.c',
  'groups/intercept.c',
  'groups/mixed.c',
  'groups/modes.c',
  'groups/nested.c',
  'levels/eliminate.c',
  'many/candidates.c',
  'math/cholesky.c',
  'mixed/sums.c',
  'passes/apply.c',
  'passes/clusters.c',
  'passes/columns.c',
  'passes/effects.c',
  'passes/pass.c',
  'passes/rows.c',
  'passes/scan.c',
  'passes/sweep.c',
  'tiles/blocks.c',
  'tiles/cells.c',
  'tiles/curves.c',
  'tiles/entries.c',
  'tiles/in_place.c',
  'tiles/levels.c',
  'tiles/load.c',
  'tiles/lookahead.c',
  'tiles/predictors.c',
  'tiles/products.c',
  'tiles/single.c',
  'tiles/sparse.c',
  'tiles/tile.c',
  'tiles/vectors.c',
)

instruction_sets = {'baseline': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': ['-DQT_AVX2', '-mavx2', '-mfma'],
    'avx512': ['-DQT_AVX512', '-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
  }
  dispatch_args += '-DQT_HAVE_X86_KERNELS'
endif

core_libraries = []
foreach name, flags : instruction_sets
  core_libraries += static_library(
    'kernels_' + name,
    kernel_sources,
    # ISO C mode turns fused multiply-add off; this turns it on, and relaxes nothing else.
    c_args: flags + isa_args + warnings + ['-ffp-contract=fast'],
    dependencies: libraries,
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
endforeach

core_libraries += static_library(
  'common',
  files(
    'arrays.c',
    'devices.c',
    'dispatch.c',
    'distinct.c',
    'families/names.c',
    'fingerprint.c',
    'labels.c',
    'levels/connectivity.c',
    'levels/reduce.c',
    'many/carriers.c',
    'many/diagnose.c',
    'many/fit.c',
    'many/many.c',
    'many/maxima.c',
    'many/sample.c',
    'math/eigen.c',
    'memory.c',
    'mixed/factor.c',
    'mixed/pattern.c',
    'solver/covariance.c',
    'solver/descent.c',
    'solver/lasso.c',
    'solver/maximize.c',
    'solver/starts.c',
    'solver/step.c',
    'solver/workspace.c',
    'threads.c',
  ),
  c_args: dispatch_args + warnings,
  dependencies: libraries,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)

core = declare_dependency(
  link_whole: core_libraries,
  link_args: link_args,
  include_directories: include_directories('.'),
  dependencies: libraries,
)
