project('harl', 'c', 'cpp',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.0',
  default_options: [
    'cpp_std=c++20', 'c_std=gnu11', 'warning_level=2', 'optimization=2', 'debug=false',
    'libdir=lib', 'unity_size=1000',
  ])

cpp = meson.get_compiler('cpp')
top = include_directories('.')
add_project_arguments('-DHARL_VERSION="@0@"'.format(meson.project_version()), language: 'cpp')

# Product code is held to -Wconversion; CI adds -Werror.
strict = ['-Wconversion']

# -Dunity=on compiles each target as one unit, which halves the time for a whole build, since
# most of it goes on headers. So the private names of a target's files must differ. A build with one
# unit for each file, which is quicker after an edit, precompiles the commonest headers.
common_pch = []
json_pch = []
if get_option('unity') != 'on'
  common_pch = '../scripts/pch/common.hpp'
  json_pch = '../scripts/pch/with_json.hpp'
endif

threads = dependency('threads')
dl = dependency('dl')
json = dependency('nlohmann_json')

subdir('runtime')
subdir('planner')
subdir('shim')
subdir('cli')
subdir('packaging')
subdir('examples')
subdir('bench')
subdir('tests')
