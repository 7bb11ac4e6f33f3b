// This process's trace: when it begins, and what goes into it.
#pragma once

#include <sys/types.h>

#include <functional>
#include <mutex>

#include "runtime/session/first_requests.hpp"
#include "runtime/session/session.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl::session {

// The device and inode of the standard output.
using Output = std::pair<dev_t, ino_t>;
Output current_output();

// Every call needs a Section. It is never destroyed, since its files may be traced during exit.
class Tracer {
 public:
  struct Settings {
    std::int32_t rank = -1;
    bool waits_for_data = false;  // no one has asked for the workspace, and it is not there yet
    Output first_output;          // that the process began with
    ChunkSource::Directory make_directory;
    TraceWriter::Complaint complain;
    std::function<bool(const std::string& path)> wants_route;  // of a file that is not traced
  };

  Tracer(const Workspace& workspace, Settings settings)
      : workspace_(workspace), settings_(std::move(settings)) {}

  std::unique_ptr<TracedFile> open(std::string path);

  // As the functions of the same names in session.hpp.
  void after_fork();
  void finish();

 private:
  class Opening;

  // Makes it on first use, and needs no Section.
  TraceWriter& writer();

  // Whether the request or the route has been kept for later, so that it makes no workspace now.
  template <class Record>
  bool holds_back(const std::string& path, const Record& record);

  const Workspace& workspace_;
  const Settings settings_;
  std::atomic<TraceWriter*> writer_ = nullptr;
  std::mutex mutex_;  // guards making the writer, and the first requests
  FirstRequests first_requests_;
};

}  // namespace harl::session
