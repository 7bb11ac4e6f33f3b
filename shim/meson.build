exports = custom_target('exports.ld',
  input: 'exports.ld.in', output: 'exports.ld', depend_files: ['symbols.def', 'mpi/functions.def'],
  command: cpp.cmd_array() + ['-E', '-P', '-x', 'c', '@INPUT@', '-o', '@OUTPUT@'])

shim_sources = files(
  'aio.cpp', 'attributes.cpp', 'close.cpp', 'control.cpp', 'copies.cpp', 'directories.cpp',
  'exec.cpp', 'io.cpp', 'ioctl.cpp', 'limits.cpp', 'loading.cpp',
  'mappings.cpp', 'names.cpp', 'open.cpp', 'privileges.cpp', 'process.cpp', 'routes.cpp',
  'sanitizer.cpp', 'space.cpp', 'spawn.cpp', 'stat.cpp', 'stdio.cpp', 'syscall.cpp', 'threads.cpp',
  'core/borrowing.cpp', 'core/append_position.cpp', 'core/binding.cpp', 'core/loaded_object.cpp',
  'core/by_path.cpp',
  'core/copied_reads.cpp', 'core/description.cpp',
  'core/descriptors.cpp',
  'core/handover.cpp', 'core/intent.cpp', 'core/late_check.cpp', 'core/libc.cpp', 'core/lifetime.cpp',
  'core/naming.cpp', 'core/observer.cpp', 'core/older_libc.cpp', 'core/opening.cpp', 'core/program.cpp',
  'core/sampling.cpp', 'core/screening.cpp', 'core/small_file.cpp', 'core/stream_hooks.cpp', 'core/truncation.cpp',
  'mpi/entries.cpp', 'mpi/file.cpp', 'mpi/init.cpp', 'mpi/loader.cpp',
  'mpi/ranks/hydra.cpp', 'mpi/ranks/mixed_job.cpp', 'mpi/ranks/pmix.cpp',
  'mpi/ranks/roll_call.cpp', 'mpi/ranks/world.cpp',
)
shim_link_args = [exports.full_path(), '-Wl,--gc-sections', '-Wl,-z,now', '-Wl,-z,nodelete']

# The C++ library and the heap are private. Sanitizers need to see the real heap.
if get_option('b_sanitize') == 'none'
  shim_sources += files('core/floats.cpp', 'core/heap.cpp', 'core/unwinder.cpp')
  shim_link_args += ['-static-libstdc++', '-static-libgcc']
endif

# GCC limits how much inlining may grow a large unit, and would stop before the path of a read is done.
inlining = get_option('unity') == 'on' ? cpp.get_supported_arguments('--param=inline-unit-growth=200') : []

libharl = shared_library('harl', shim_sources,
  cpp_args: strict + ['-U_FORTIFY_SOURCE', '-U_FILE_OFFSET_BITS', '-fno-delete-null-pointer-checks',
                      '-fno-semantic-interposition'] + inlining,
  gnu_symbol_visibility: 'inlineshidden',
  cpp_pch: common_pch,
  link_args: shim_link_args,
  link_depends: exports,
  dependencies: runtime,
  install: true)

subdir('mpi')
