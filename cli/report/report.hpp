// Traces and their plan as one self-contained web page (docs/reference/report.md). No I/O.
#pragma once

#include "planner/planner.hpp"

namespace harl::report {

// What the next run will do with a family. Each time is one run's, and 0 if it is not known.
struct Outlook {
  enum class Fate : std::uint8_t { placed, copied, plain };

  std::string family;
  std::string name;   // short, for people
  std::string files;  // "256 MiB", "8 files of up to 2 MiB"
  Fate fate = Fate::plain;
  std::string destination;  // "3 HDDs and 1 SSD", unless it stays plain
  std::string reason;       // why it stays plain
  double plain_seconds = 0;
  bool plain_is_measured = false;
  double seconds_now = 0;
  bool has_run_with_harl = false;  // so that `seconds_now` is of placed files or copies
  double predicted_seconds = 0;
};

// What the page opens with. cli/summary.hpp makes it.
struct Summary {
  struct Line {
    std::string label;
    std::string words;  // a command in it stands between backquotes
  };
  // One run's I/O time. Each is 0 if it is not known.
  struct Times {
    double plain = 0;
    double with_harl = 0;
  };

  std::vector<Line> lines;
  std::vector<Outlook> families;  // those that take longest come first
  Times measured;                 // of the families that have run both ways
  Times predicted;                // of all
};

struct Subject {
  std::string base;  // names within it are shown relative to it
  Trace trace;
  Plan plan;                        // of `trace`; empty if there are no devices
  planner::Options options;         // what the plan was made with
  std::vector<std::string> labels;  // of the plan's devices
  bool what_if = false;
  Summary summary;
  // A table of a Darshan log's counters, with its head. If there is one, the trace's requests are
  // made up, and are not drawn.
  std::vector<std::vector<std::string>> counters;
};

Result<std::string> render_page(const Subject& subject);

}  // namespace harl::report
