#include "runtime/session/tracer.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include "runtime/base/section.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::session {

Output current_output() {
  struct stat status {};
  ::fstat(STDOUT_FILENO, &status);
  return {status.st_dev, status.st_ino};
}

TraceWriter& Tracer::writer() {
  if (TraceWriter* made = writer_.load(std::memory_order_acquire)) [[likely]]
    return *made;
  const int saved = errno;
  const Section section;
  const std::lock_guard lock(mutex_);
  if (writer_.load() == nullptr) {
    writer_.store(new TraceWriter(settings_.make_directory, settings_.rank, settings_.complain));
    first_requests_.move_to(*writer_.load());
  }
  errno = saved;
  return *writer_.load();
}

template <class Record>
bool Tracer::holds_back(const std::string& path, const Record& record) {
  const std::lock_guard lock(mutex_);
  return settings_.waits_for_data && writer_.load() == nullptr &&
         first_requests_.keep(relative_path(path, workspace_.base()), record);
}

class Tracer::Opening final : public TracedFile {
 public:
  Opening(Tracer& tracer, std::string path)
      : tracer_(tracer),
        path_(std::move(path)),
        subject_(relative_path(path_, tracer.workspace_.base())) {}

  void record(int fd, Operation operation, std::uint64_t offset, std::uint64_t size,
              std::uint64_t start) override {
    const std::uint64_t end = now();
    if (tracer_.writer_.load(std::memory_order_relaxed) == nullptr &&
        holds_back({operation, fd, offset, size, start, end})) [[unlikely]] {
      return;
    }
    tracer_.writer().record(subject_, fd, operation, offset, size, start, end);
  }

  void record(int fd, const MpiCall& call, const StridedBlocks& run, bool continues) override {
    tracer_.writer().record(subject_, fd, call, run, continues);
  }

  void record(int fd, const MpiView& view) override { tracer_.writer().record(subject_, fd, view); }

  void record(Route route, bool traced) override {
    const unsigned bit = 1U << static_cast<unsigned>(route);
    if ((routes_.fetch_or(bit) & bit) != 0) return;
    const int saved = errno;
    const Section section;
    if ((traced || tracer_.settings_.wants_route(path_)) && !tracer_.holds_back(path_, route))
      tracer_.writer().record(subject_, route);
    errno = saved;
  }

 private:
  // To write a file is more than a glance, unless the shell has only redirected the output there.
  [[nodiscard]] bool holds_back(const FirstRequests::Transfer& transfer) const {
    const int saved = errno;
    const Section section;
    const bool may_wait =
        transfer.operation == Operation::read ||
        (transfer.fd == STDOUT_FILENO && current_output() == tracer_.settings_.first_output);
    const bool held = may_wait && tracer_.holds_back(path_, transfer);
    errno = saved;
    return held;
  }

  Tracer& tracer_;
  std::string path_;
  TraceWriter::Subject subject_;
  std::atomic<unsigned> routes_ = 0;
};

std::unique_ptr<TracedFile> Tracer::open(std::string path) {
  return std::make_unique<Opening>(*this, std::move(path));
}

void Tracer::after_fork() {
  // Not freed: the fork may have come from a signal handler that interrupted a record.
  if (TraceWriter* inherited = writer_.exchange(nullptr)) inherited->disown();
  first_requests_ = {};  // the parent traces those
}

void Tracer::finish() {
  std::unique_lock lock(mutex_);
  // Another process of the run may have made the workspace meanwhile.
  const bool is_due =
      !first_requests_.empty() && ::access(workspace_.directory().c_str(), F_OK) == 0;
  lock.unlock();
  if (is_due || writer_.load() != nullptr) writer().flush();
}

std::uint64_t TracedFile::now() { return TraceWriter::now(); }

}  // namespace harl::session
