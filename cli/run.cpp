#include <unistd.h>

#include <cstdlib>
#include <memory>

#include "cli/command.hpp"
#include "cli/open_mpi.hpp"
#include "cli/watched_run.hpp"
#include "runtime/base/text.hpp"
#include "runtime/workspace/installation.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

struct RunArguments {
  std::string mode;
  bool restore = false;
  std::vector<std::string> words;
};

// After an exec has failed.
Failure cannot_run(const std::string& program) {
  const std::string name = escape_name(program);
  if (errno == EACCES)
    return fail(EACCES, text("cannot run ", name,
                             ": it is not executable; check the name, or use chmod +x"));
  if (errno != ENOENT || program.find('/') != std::string::npos) return fail_errno("run", name);
  if (program.find('=') != std::string::npos)
    return wrong_usage(text(name, " is not a command; write `harl run env ", name, " COMMAND`"));
  return fail(ENOENT, text("cannot run ", name, ": it is not on the PATH; ",
                           ::access(program.c_str(), F_OK) == 0
                               ? text("for the file in this directory, write ./", name)
                               : "check the name, or give its whole path"));
}

Status become_command(RunArguments& arguments) {
  const std::string self = resolve_path("/proc/self/exe");
  const std::string library = library_near(self);
  if (library.empty()) {
    return fail(ENOENT,
                text("there is no libharl.so beside ", escape_name(self), "; reinstall HARL"));
  }
  if (library.find_first_of(" :") != std::string::npos) {
    return fail(EINVAL, text("LD_PRELOAD cannot name ", escape_name(library),
                             "; install HARL under a path without spaces and colons"));
  }
  const std::string preload(environment("LD_PRELOAD"));
  if (preload.find("libharl.so") == std::string::npos) {
    // Last, because a sanitizer's runtime insists on being first.
    ::setenv("LD_PRELOAD", text(preload, preload.empty() ? "" : ":", library).c_str(), 1);
  }
  if (!arguments.mode.empty()) ::setenv("HARL_MODE", arguments.mode.c_str(), 1);
  ::unsetenv("HARL_RUN");
  forward_variables_to_ranks(arguments.words);

  std::vector<char*> argv;
  argv.reserve(arguments.words.size() + 1);
  for (std::string& word : arguments.words) argv.push_back(word.data());
  argv.push_back(nullptr);
  ::execvp(arguments.words[0].c_str(), argv.data());
  return cannot_run(arguments.words[0]);
}

}  // namespace

Command run_command() {
  const auto a = std::make_shared<RunArguments>();
  return {"run",
          "Run a command with the library preloaded",
          {{"--mode", &a->mode, "Sets HARL_MODE", "MODE", false, {"auto", "trace", "place", "off"}},
           {"--restore", &a->restore,
            "When the command ends, however it does, make the files that it placed plain"},
           {"COMMAND", &a->words, "The command and its arguments", "", true}},
          [a] {
            const auto become = [&] { return become_command(*a); };
            return a->restore ? run_and_restore(become) : become();
          },
          {},
          /*wraps_a_command=*/true};
}

}  // namespace harl::cli
