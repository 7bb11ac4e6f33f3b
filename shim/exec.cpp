// Starting another program.
#include <alloca.h>
#include <unistd.h>

#include <cstdarg>
#include <cstdio>
#include <cstdlib>

#include "shim/core/handover.hpp"
#include "shim/core/libc.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

using Search = Handover::Search;

template <class Real>
int replace_program(const Target& program, Search search, char* const* environment, Real real) {
  const Handover handover(Handover::Kind::exec, program, search, environment);
  return handover.error() != 0 ? report("", {handover.error(), {}}) : real();
}

Handover for_shell() {
  return {Handover::Kind::spawn, Target::followed("/bin/sh"), Search::no, environ};
}

// Calls run(arguments) with the list that starts at `first`, and leaves `rest` after its end.
template <class Run>
int with_argument_list(const char* first, va_list& rest, Run run) {
  va_list counting;
  va_copy(counting, rest);
  std::size_t count = 1;
  for (const char* argument = first; argument != nullptr; argument = va_arg(counting, const char*))
    ++count;
  va_end(counting);
  auto** arguments = static_cast<char**>(alloca(count * sizeof(char*)));
  arguments[0] = const_cast<char*>(first);
  for (std::size_t i = 1; i < count; ++i) arguments[i] = va_arg(rest, char*);
  return run(arguments);
}

}  // namespace

HARL_EXPORT int execve(const char* path, char* const arguments[],
                       char* const environment[]) noexcept {
  return replace_program(Target::followed(path), Search::no, environment,
                         [&] { return REAL(execve)(path, arguments, environment); });
}

HARL_EXPORT int execveat(int directory, const char* path, char* const arguments[],
                         char* const environment[], int flags) noexcept {
  return replace_program({directory, path, flags}, Search::no, environment, [&] {
    return REAL(execveat)(directory, path, arguments, environment, flags);
  });
}

HARL_EXPORT int fexecve(int fd, char* const arguments[], char* const environment[]) noexcept {
  return replace_program(Target::of(fd), Search::no, environment,
                         [&] { return REAL(fexecve)(fd, arguments, environment); });
}

HARL_EXPORT int execvpe(const char* name, char* const arguments[],
                        char* const environment[]) noexcept {
  return replace_program(Target::followed(name), Search::along_path, environment,
                         [&] { return REAL(execvpe)(name, arguments, environment); });
}

HARL_EXPORT int execv(const char* path, char* const arguments[]) noexcept {
  return execve(path, arguments, environ);
}
HARL_EXPORT int execvp(const char* name, char* const arguments[]) noexcept {
  return execvpe(name, arguments, environ);
}

HARL_EXPORT int execl(const char* path, const char* first, ...) noexcept {
  va_list rest;
  va_start(rest, first);
  const int outcome =
      with_argument_list(first, rest, [&](char** list) { return execv(path, list); });
  va_end(rest);
  return outcome;
}

HARL_EXPORT int execlp(const char* name, const char* first, ...) noexcept {
  va_list rest;
  va_start(rest, first);
  const int outcome =
      with_argument_list(first, rest, [&](char** list) { return execvp(name, list); });
  va_end(rest);
  return outcome;
}

HARL_EXPORT int execle(const char* path, const char* first, ...) noexcept {
  va_list rest;
  va_start(rest, first);
  const int outcome = with_argument_list(
      first, rest, [&](char** list) { return execve(path, list, va_arg(rest, char**)); });
  va_end(rest);
  return outcome;
}

HARL_EXPORT int system(const char* command) {
  const Handover handover = for_shell();
  return handover.error() != 0 ? report("", {handover.error(), {}}) : REAL(system)(command);
}

HARL_EXPORT FILE* popen(const char* command, const char* mode) {
  const Handover handover = for_shell();
  if (handover.error() == 0) return REAL(popen)(command, mode);
  errno = handover.error();
  return nullptr;
}
