python = find_program('/usr/bin/python3', 'python3', required: get_option('tests'))
if not python.found()
  subdir_done()
endif

# These stand for users' programs, so they are not sanitized.
as_users_build = ['b_sanitize=none']
realtime = meson.get_compiler('c').find_library('rt')  # part of libc from glibc 2.34
foreach name : ['appending', 'calls', 'large_parent', 'newer', 'processes', 'refusals', 'routes', 'threads']
  executable(name, 'programs' / name + '.c',
    c_args: '-D_GNU_SOURCE', dependencies: [dl, realtime, threads], override_options: as_users_build)
endforeach
foreach name : ['iostreams', 'unwinding']
  executable(name, 'programs' / name + '.cpp', dependencies: threads, override_options: as_users_build)
endforeach
executable('plugin-host', 'programs/plugin_host.c', dependencies: dl, override_options: as_users_build)
shared_module('cancelling-plugin', 'programs/cancelling_plugin.c',
  dependencies: threads, override_options: as_users_build)
executable('binding', 'programs/binding.c',
  c_args: '-D_GNU_SOURCE', dependencies: dl, build_rpath: '$ORIGIN', override_options: as_users_build)
foreach name : ['bound-plugin', 'late-wrapper']
  shared_module(name, 'programs' / name.underscorify() + '.c',
    c_args: '-D_GNU_SOURCE', dependencies: dl, override_options: as_users_build)
endforeach
shared_module('other-libc', 'programs/other_libc.c',
  c_args: '-D_GNU_SOURCE', dependencies: dl, override_options: as_users_build)

# Output, compiler, source and flags.
foreign = [['records', 'gfortran', 'records.f90', []]]
foreach mpi : ['mpich', 'openmpi']
  foreign += [
    ['mpi-io-' + mpi, 'mpicc.' + mpi, 'mpi_io.c', []],
    ['mpi-fortran-' + mpi, 'mpif90.' + mpi, 'mpi_io.f90', []],
    ['pmpi-tool-@0@.so'.format(mpi), 'mpicc.' + mpi, 'pmpi_tool.c', ['-shared', '-fPIC']],
  ]
endforeach
foreach program : foreign
  compiler = find_program(program[1], required: false)
  if compiler.found() and (program[2].endswith('.c') or find_program('gfortran', required: false).found())
    custom_target(program[0], input: 'programs' / program[2], output: program[0],
      command: [compiler, program[3], '@INPUT@', '-o', '@OUTPUT@'], build_by_default: true)
  endif
endforeach

foreach name : ['binding', 'calls', 'mpi', 'programs', 'refusals', 'shells', 'symbols', 'traces']
  test('parity-' + name, python,
    args: ['-B', '-m', 'pytest', '-q', '-p', 'no:cacheprovider', files('test_@0@.py'.format(name))],
    env: {'HARL_BUILD_DIR': meson.project_build_root()},
    suite: 'parity', timeout: 900)
endforeach
