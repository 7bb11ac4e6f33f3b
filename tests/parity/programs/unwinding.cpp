// An exception and a cancellation, each of which passes through a wrapper.
#include <fcntl.h>
#include <ftw.h>
#include <pthread.h>
#include <unistd.h>

#include <cstdio>
#include <stdexcept>

namespace {

struct Witness {
  const char* name;
  ~Witness() { std::printf("%s has been unwound\n", name); }
};

void* write_until_cancelled(void* /*unused*/) {
  const Witness witness{"the thread"};
  const int fd = open("F", O_WRONLY | O_CREAT, 0644);
  if (write(fd, "before", 6) != 6) return nullptr;
  pthread_cancel(pthread_self());
  std::printf("%zd\n", write(fd, "after", 5));
  return nullptr;
}

int throw_at_once(const char* path, const struct stat* /*status*/, int /*kind*/, FTW* /*place*/) {
  const Witness witness{"the visitor"};
  throw std::runtime_error(path);
}

}  // namespace

int main() {
  try {
    nftw(".", throw_at_once, 4, 0);
  } catch (const std::runtime_error& error) {
    std::printf("caught %s\n", error.what());
  }
  pthread_t thread{};
  void* result = nullptr;
  pthread_create(&thread, nullptr, write_until_cancelled, nullptr);
  pthread_join(thread, &result);
  return result == PTHREAD_CANCELED ? 0 : 1;
}
