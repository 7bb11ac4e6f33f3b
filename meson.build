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

# Newer Meson turns these checks on unasked, and they would slow every read and write.
if meson.version().version_compare('>=1.4')
  add_project_arguments('-U_GLIBCXX_ASSERTIONS', language: 'cpp')
endif

# Product code is held to -Wconversion; CI adds -Werror.
strict = ['-Wconversion']

# -Dunity=on compiles each target as one unit, which halves the time for a whole build, since
# most of it goes on headers. So the private names of a target's files must differ. The default is
# quicker after an edit: it precompiles the commonest headers, and joins only the files of the command
# and the benchmark, whose headers are the heaviest, a few to a unit.
common_pch = []
joined = []
if get_option('unity') != 'on'
  common_pch = '../scripts/pch/common.hpp'
  joined = ['unity=on', 'unity_size=16']
endif

threads = dependency('threads')
dl = dependency('dl')
json = dependency('nlohmann_json', include_type: 'system')

# These are used as headers alone, so that libharl.so loads none of them into a program. Each comes
# from pkg-config or CMake, or else from the compiler's own search path.
headers = {}
foreach name, header : {
  'CLI11': 'CLI/CLI.hpp', 'libxxhash': 'xxhash.h', 'tl-expected': 'tl/expected.hpp', 'tomlplusplus': 'toml++/toml.h',
}
  found = dependency(name, modules: name == 'tl-expected' ? ['tl::expected'] : [], include_type: 'system',
    required: not cpp.has_header(header))
  headers += {name: found.found() ? found.partial_dependency(compile_args: true) : declare_dependency()}
endforeach

# The oldest system that will do has glibc 2.28 and the headers of Linux 4.18.
compat = meson.current_source_dir() / 'runtime/compat'
is_old_system = not (cpp.has_header('linux/openat2.h') and cpp.has_header_symbol('unistd.h', '_Fork') and
                     cpp.has_header_symbol('sys/syscall.h', 'SYS_close_range'))
if is_old_system
  add_project_arguments('-idirafter' + compat / 'include', language: ['c', 'cpp'])
  add_project_arguments('-include' + compat / 'old_system.h', language: 'cpp')
endif

subdir('runtime')
subdir('planner')
subdir('shim')
subdir('cli')
subdir('packaging')
subdir('examples')
subdir('bench')
subdir('tests')
