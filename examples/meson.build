executable('harl-example', 'harl-example.c', c_args: strict, install: true)

# The rest is run by the tests and the benchmark.
if get_option('tests').disabled() and get_option('bench').disabled()
  subdir_done()
endif

example_mpi = dependency('mpi', language: 'c', required: false, include_type: 'system')
if example_mpi.found()
  executable('checkpoint', 'checkpoint.c', c_args: strict, dependencies: example_mpi)
endif

foreach abi, mpi : mpis
  foreach name : ['btio', 'tiles']
    executable(name + '-' + abi, name + '.c', c_args: strict, dependencies: mpi)
  endforeach
endforeach
