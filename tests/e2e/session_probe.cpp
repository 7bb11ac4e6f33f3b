// Stands where the shim would and prints the session's decisions. Each argument is a step:
//   FILE        decide, and if the file is traced, record 64 writes that take long
//   mmap:FILE   record that route
//   fork        go on in a child, after which the parent stops
//   wait        wait for the end of standard input
//   reap        print whether there has been a SIGCHLD or is a child
#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>

#include "runtime/base/clock.hpp"
#include "runtime/base/section.hpp"
#include "runtime/base/text.hpp"
#include "runtime/session/session.hpp"
#include "runtime/workspace/paths.hpp"

namespace {

using namespace harl;

volatile std::sig_atomic_t child_signals = 0;

std::string use(const std::string& path) {
  const std::optional<session::Decision> decision = session::decide(path, O_WRONLY);
  if (!decision) return "unmanaged";
  if (decision->placement) return "placed:" + decision->placement->policy;
  if (!decision->trace) return "plain";
  const auto file = session::TracedFile::open(path);
  for (std::uint64_t i = 0; i < 64; ++i) {
    file->record(3, Operation::write, i * 37 % 64 * kMiB, kMiB,
                 session::TracedFile::now() - 10 * kSecond);
  }
  return "traced";
}

void step(std::string_view word) {
  if (word == "wait") {
    std::getchar();
  } else if (word == "reap") {
    const bool childless = ::waitpid(-1, nullptr, WNOHANG | __WALL) < 0;
    std::puts(childless && child_signals == 0 ? "alone" : "disturbed");
  } else if (word == "fork") {
    if (::fork() != 0) ::_exit(0);
    const Section section;
    session::after_fork();
  } else if (word.starts_with("mmap:")) {
    const Section section;
    const std::string path = resolve_path(word.substr(5));
    if (session::manages(path)) session::TracedFile::open(path)->record(Route::mmap, false);
  } else {
    const Section section;
    std::puts(use(resolve_path(word)).c_str());
  }
  std::fflush(stdout);
}

}  // namespace

int main(int argc, char** argv) {
  std::signal(SIGCHLD, [](int) { child_signals = 1; });
  {
    const Section section;
    session::start();
  }
  for (int i = 1; i < argc; ++i) step(argv[i]);
  const Section section;
  session::finish();
}
