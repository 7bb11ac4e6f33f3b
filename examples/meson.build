executable('harl-example', 'harl-example.c', c_args: strict, install: true)

example_mpi = dependency('mpi', language: 'c', required: false, include_type: 'system')
if example_mpi.found()
  executable('checkpoint', 'checkpoint.c', c_args: strict, dependencies: example_mpi)
endif

foreach abi, mpi : mpis
  foreach name : ['btio', 'tiles']
    executable(name + '-' + abi, name + '.c', c_args: strict, dependencies: mpi)
  endforeach
endforeach
