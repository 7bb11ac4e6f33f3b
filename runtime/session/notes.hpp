// What the processes of a run agree on through the workspace.
#pragma once

#include "runtime/session/run.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl::session {

class RunNotes {
 public:
  // Both must outlive the notes.
  RunNotes(const Workspace& workspace, const Run& run) : workspace_(workspace), run_(run) {}

  // The path of the run's note on a topic, in a directory that is there.
  [[nodiscard]] Result<std::string> path(std::string_view topic) const;

  // Logs the message unless another process of the run has spoken on the topic.
  void say_once(std::string_view topic, std::string_view message) const;

 private:
  const Workspace& workspace_;
  const Run& run_;
};

// Removes the oldest notes in the directory once there are many.
void forget_old_notes(const std::string& directory);

}  // namespace harl::session
