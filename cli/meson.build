subdir('doctor')
subdir('interchange')
subdir('report')

cli_sources = doctor_sources + files(
  'calibrate.cpp',
  'cat.cpp',
  'commands.cpp',
  'copies.cpp',
  'copying.cpp',
  'counters_table.cpp',
  'destination.cpp',
  'doctor.cpp',
  'fsck.cpp',
  'gain.cpp',
  'gc.cpp',
  'init.cpp',
  'mount.cpp',
  'moving.cpp',
  'open_mpi.cpp',
  'output.cpp',
  'place.cpp',
  'plan.cpp',
  'rebalance.cpp',
  'rebalancer.cpp',
  'report.cpp',
  'restore.cpp',
  'rule_changes.cpp',
  'run.cpp',
  'set.cpp',
  'sizes.cpp',
  'stat.cpp',
  'status.cpp',
  'summary.cpp',
  'trace.cpp',
  'traced_job.cpp',
  'usage.cpp',
  'watched_run.cpp',
  'what_if.cpp',
)
cli_dependencies = [interchange, planner, report, runtime]
cli_options = ['optimization=1']  # nothing here is hot, and it compiles sooner

# Apart, because packaging/describe.cpp puts another main() to the commands.
main_lib = static_library('harl-main', 'main.cpp',
  cpp_args: strict, override_options: cli_options, dependencies: [cli_dependencies, headers['CLI11']])
harl = executable('harl', cli_sources,
  cpp_args: strict,
  override_options: cli_options + joined,
  link_whole: main_lib,
  link_args: ['-Wl,--export-dynamic-symbol=harl_is_the_command'],
  dependencies: cli_dependencies,
  install: true)

mount_fuse = dependency('fuse3', required: get_option('mount'))
if mount_fuse.found()
  executable('harl-mount', 'mount/reader.cpp', 'mount/server.cpp', 'mount/view.cpp',
    cpp_args: strict,
    link_args: ['-Wl,--export-dynamic-symbol=harl_is_the_command'],
    dependencies: [runtime, mount_fuse],
    install: true)
endif
