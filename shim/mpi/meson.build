# The MPIs that are installed, by ABI. Where pkg-config knows neither, mpicc names one.
cc = meson.get_compiler('c')
mpis = {}
foreach abi, known_by : {'mpich': ['mpich', 'MPICH_VERSION'], 'openmpi': ['ompi-c', 'OPEN_MPI']}
  if get_option(abi).disabled()
    continue
  endif
  found = dependency(known_by[0], required: false, include_type: 'system')
  if not found.found()
    found = dependency('mpi', language: 'c', required: false, include_type: 'system')
  endif
  if found.found() and cc.get_define(known_by[1], prefix: '#include <mpi.h>', dependencies: found) != ''
    mpis += {abi: found}
  elif get_option(abi).enabled()
    error('-D@0@=enabled, but neither pkg-config nor mpicc finds it'.format(abi))
  endif
endforeach

mpi_lists = static_library('harl-mpi-lists', 'access.cpp', 'type_map.cpp',
  include_directories: top, cpp_args: strict, gnu_symbol_visibility: 'hidden',
  dependencies: headers['tl-expected'], build_by_default: false)

adapter_link_args = ['-Wl,--version-script=' + meson.current_source_dir() / 'adapter/exports.ld',
                     '-Wl,--gc-sections']
if get_option('b_sanitize') == 'none'
  adapter_link_args += ['-static-libstdc++', '-shared-libgcc']
endif

foreach abi, mpi : mpis
  shared_library('harl-' + abi,
    'adapter/adapter.cpp', 'adapter/agreement.cpp', 'adapter/flatten.cpp', 'adapter/transfer.cpp',
    include_directories: top,
    cpp_args: strict + ['-DMPICH_SKIP_MPICXX', '-DOMPI_SKIP_MPICXX'],
    gnu_symbol_visibility: 'hidden',
    link_args: adapter_link_args,
    link_depends: 'adapter/exports.ld',
    link_with: mpi_lists,
    dependencies: [threads, headers['tl-expected'], mpi.partial_dependency(compile_args: true, includes: true)],
    install: true)
endforeach
