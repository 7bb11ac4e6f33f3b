fuse = dependency('fuse3', required: get_option('bench'))
if not fuse.found()
  subdir_done()
endif

# Only the clients and the emulator are timed. The rest has the heavy headers, and compiles much
# sooner without optimization.
bench_timed = static_library('harl-bench-timed',
  files(
    'clients.cpp', 'file_clients.cpp', 'process.cpp',
    'emulator/elevator.cpp', 'emulator/idle_threads.cpp', 'emulator/image.cpp',
    'emulator/operations.cpp', 'emulator/queue.cpp', 'emulator/server.cpp',
    'others/ior.cpp',
  ),
  cpp_args: strict,
  override_options: joined,
  dependencies: [runtime, fuse])
harl_bench = executable('harl-bench',
  files(
    'chart.cpp', 'drives.cpp', 'locks.cpp', 'main.cpp', 'product.cpp', 'table.cpp', 'testbed.cpp',
    'others/darshan.cpp', 'others/mergerfs.cpp', 'others/strace.cpp',
    'rows/arena.cpp', 'rows/compare_row.cpp', 'rows/contest.cpp', 'rows/cost_rows.cpp',
    'rows/disk_row.cpp', 'rows/input_rows.cpp', 'rows/layout_rows.cpp', 'rows/local.cpp', 'rows/memory_row.cpp',
    'rows/metadata_rows.cpp', 'rows/row.cpp', 'rows/shared_row.cpp', 'rows/striped.cpp',
    'rows/drive_rows.cpp', 'rows/ordinary_row.cpp', 'rows/programs_row.cpp', 'rows/rivals.cpp',
    'rows/sweep_row.cpp', 'rows/tiles.cpp', 'rows/tiles_row.cpp', 'rows/workloads.cpp',
  ),
  cpp_args: strict,
  override_options: ['optimization=0'] + joined,
  link_with: bench_timed,
  dependencies: [report, fuse, dependency('CLI11')],
  install: true)

google_benchmark = dependency('benchmark', required: false, include_type: 'system')
if google_benchmark.found()
  executable('harl-bench-lookup', 'lookup.cpp',
    cpp_args: strict, dependencies: [runtime, google_benchmark], install: true)
endif
