// A process that only glances at a file, as `cat notes.txt` does, should not make a workspace. So
// while there is none, its first requests wait here, and are traced only if more follows.
#pragma once

#include <optional>

#include "runtime/base/text.hpp"
#include "runtime/trace/writer.hpp"

namespace harl::session {

// Every call needs a Section, and callers exclude each other.
class FirstRequests {
 public:
  struct Transfer {
    Operation operation = Operation::read;
    int fd = -1;
    std::uint64_t offset = 0;
    std::uint64_t size = 0;
    std::uint64_t start = 0;
    std::uint64_t end = 0;
  };

  // Each keeps one record of the file with that name in a trace. False, with nothing kept, if the
  // process has now done too much for a glance.
  bool keep(const std::string& name, const Transfer& transfer) {
    bytes_ += transfer.size;
    return keep(Kept{name, transfer, {}});
  }
  bool keep(const std::string& name, Route route) { return keep(Kept{name, {}, route}); }

  [[nodiscard]] bool empty() const { return kept_.empty(); }

  void move_to(TraceWriter& writer) {
    for (auto& [name, transfer, route] : std::exchange(kept_, {})) {
      TraceWriter::Subject file(std::move(name));
      if (route) {
        writer.record(file, *route);
      } else {
        writer.record(file, transfer.fd, transfer.operation, transfer.offset, transfer.size,
                      transfer.start, transfer.end);
      }
    }
  }

 private:
  static constexpr std::uint64_t kMostBytes = kMiB;
  static constexpr std::size_t kMostRecords = 1000;

  struct Kept {
    std::string name;
    Transfer transfer;
    std::optional<Route> route;
  };

  bool keep(Kept kept) {
    if (bytes_ > kMostBytes || kept_.size() == kMostRecords) return false;
    kept_.push_back(std::move(kept));
    return true;
  }

  std::vector<Kept> kept_;
  std::uint64_t bytes_ = 0;
};

}  // namespace harl::session
