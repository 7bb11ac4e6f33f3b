#include "runtime/base/apart.hpp"

#include <sched.h>
#include <sys/wait.h>

#include <vector>

#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"

namespace harl {

bool run_apart(const std::function<void()>& work) {
  const auto enter = [](void* argument) {
    (*static_cast<const std::function<void()>*>(argument))();
    return 0;
  };
  std::vector<char> stack(128 * kKiB);
  const int child = ::__clone(enter, stack.data() + stack.size(), CLONE_VM | CLONE_VFORK,
                              const_cast<std::function<void()>*>(&work));
  if (child < 0) return false;
  retry_interrupted([&] { return ::waitpid(child, nullptr, static_cast<int>(__WCLONE)); });
  return true;
}

}  // namespace harl
