#include "runtime/gain/verdict.hpp"

#include <algorithm>
#include <set>

namespace harl {
namespace {

using Way = Course::Way;
using Timings = std::vector<const Timing*>;

constexpr double kNoiseSeconds = 0.005;
constexpr double kSlightGain = 1.05;
constexpr double kClearGain = 1.25;
constexpr double kGainToReturn = 1.5;
constexpr double kFarOff = 1.5;
constexpr std::size_t kRecentRuns = 6;
constexpr std::size_t kRunsToOverturn = 3;

bool is_faster(double seconds, double other, double factor) {
  return seconds * factor + kNoiseSeconds < other;
}

double& on_side(Prediction& seconds, Operation side) {
  return side == Operation::read ? seconds.read : seconds.write;
}

// Newest first.
Timings of_last_runs(const FamilyHistory& history, std::size_t count) {
  std::set<std::string_view> runs;
  Timings found;
  for (auto timing = history.timings.rbegin(); timing != history.timings.rend(); ++timing) {
    if (runs.size() < count) runs.insert(timing->run);
    if (runs.contains(timing->run)) found.push_back(&*timing);
  }
  return found;
}

bool is_same_job(const Timing& a, const Timing& b) {
  return a.side == b.side && a.work.is_like(b.work);
}

// The newest timing of each kind of work that the family has had lately.
Timings recent_jobs(const FamilyHistory& history) {
  Timings jobs;
  for (const Timing* timing : of_last_runs(history, kRecentRuns)) {
    if (std::ranges::none_of(jobs, [&](const Timing* job) { return is_same_job(*job, *timing); }))
      jobs.push_back(timing);
  }
  return jobs;
}

// When the newest traced run began. Each trace starts the trial of a plan afresh.
std::uint64_t traced_ns(const FamilyHistory& history) {
  const auto newest = std::find_if(history.timings.rbegin(), history.timings.rend(),
                                   [](const Timing& timing) { return timing.traced; });
  if (newest == history.timings.rend()) return 0;
  return std::ranges::find(history.timings, newest->run, &Timing::run)->span.start_ns;
}

struct Typical {
  double seconds = 0;  // the median, for as many bytes as the job has now
  double fastest = 0;
  std::size_t runs = 0;
};

template <class Wanted>
Typical typical(const FamilyHistory& history, const Timing& job, Wanted wanted) {
  std::vector<double> times;
  for (const Timing& timing : history.timings) {
    if (!is_same_job(timing, job) || !wanted(timing)) continue;
    times.push_back(timing.seconds() * static_cast<double>(job.work.bytes) /
                    static_cast<double>(timing.work.bytes));
  }
  if (times.empty()) return {};
  std::ranges::sort(times);
  return {times[(times.size() - 1) / 2], times.front(), times.size()};
}

bool is_plain(const Timing& timing) { return timing.stored == kStoredPlain; }
bool is_placed(const Timing& timing) { return timing.stored > kStoredMixed; }

// The newest reading and the newest writing job together, on the files that are `wanted`.
template <class Wanted>
std::optional<double> latest(const FamilyHistory& history, Wanted wanted) {
  Prediction seconds;
  for (const Timing* job : recent_jobs(history)) {
    double& side = on_side(seconds, job->side);
    if (side == 0) side = typical(history, *job, wanted).seconds;
  }
  return seconds.total() > 0 ? std::optional(seconds.total()) : std::nullopt;
}

// Of the recent jobs that have run both on plain files and on placed ones.
struct Comparison {
  double plain = 0;
  double placed = 0;
  double predicted = 0;  // of the same sides
  double on_root = 0;    // likewise; see PlanEntry
  std::size_t plain_runs = 0;
  std::size_t placed_runs = 0;
  std::set<Operation> sides;
  bool lacks_a_side = false;  // the family is read and written, but only one has been compared
  bool is_doubted = false;    // the median gave a surprise, so `plain` is of the fastest runs
  bool of_copies = false;

  [[nodiscard]] bool gains(double factor) const { return is_faster(placed, plain, factor); }
  [[nodiscard]] bool loses(double factor) const { return is_faster(plain, placed, factor); }
  [[nodiscard]] bool gain_was_predicted() const { return predicted * kSlightGain < plain; }
  // Plain runs may have been slow for a reason that passes, such as a cold cache or a busy machine.
  // Then the gain is not the one that the speeds of the root and the devices explain.
  [[nodiscard]] bool gain_is_a_surprise() const {
    const bool root_is_as_quick =
        on_root > 0 && is_faster(on_root, plain, kClearGain) && placed * kSlightGain > on_root;
    return predicted > 0 && gains(kSlightGain) &&
           (!gain_was_predicted() || root_is_as_quick || is_faster(placed, predicted, kFarOff));
  }
  [[nodiscard]] std::string words() const {
    const double ratio = std::max(plain, placed) / std::max(std::min(plain, placed), 1e-9);
    return text(of_copies ? "copies" : "placed files", " measured ", format_fixed(ratio, 2), "x ",
                placed < plain ? "faster" : "slower", " than plain ", of_copies ? "files" : "ones");
  }
};

template <class Wanted>
Comparison compare(const FamilyHistory& history, Prediction predicted, Prediction on_root,
                   Wanted wanted) {
  Comparison found;
  std::set<Operation> sides;
  double fastest_plain = 0;
  for (const Timing* job : recent_jobs(history)) {
    const Typical plain = typical(history, *job, is_plain);
    const Typical placed = typical(history, *job, wanted);
    if (plain.runs > 0) sides.insert(job->side);
    if (plain.runs == 0 || placed.runs == 0) continue;
    found.plain += plain.seconds;
    fastest_plain += plain.fastest;
    found.placed += placed.seconds;
    found.plain_runs = std::max(found.plain_runs, plain.runs);
    found.placed_runs = std::max(found.placed_runs, placed.runs);
    if (!found.sides.insert(job->side).second) continue;
    found.predicted += on_side(predicted, job->side);
    found.on_root += on_side(on_root, job->side);
  }
  found.lacks_a_side = found.sides != sides;
  found.is_doubted = found.gain_is_a_surprise();
  if (found.is_doubted) found.plain = fastest_plain;
  return found;
}

// Whether a recent run has done substantial work of a kind that has not been traced. For writing,
// that trace must be of plain files, so that there is something to compare with.
bool has_changed(const FamilyHistory& history, Operation side) {
  const Timings recent = of_last_runs(history, 3);
  const auto newest = std::ranges::find(recent, side, &Timing::side);
  if (newest == recent.end()) return false;
  const Timing& job = **newest;
  if (job.work.bytes < kSmallFile && job.work.calls < 1000) return false;
  const std::size_t traces = typical(history, job, std::mem_fn(&Timing::traced)).runs;
  const bool has_baseline = side == Operation::read || typical(history, job, is_plain).runs > 0;
  if (traces >= (has_baseline ? 1U : 2U)) return false;
  // A job that never repeats itself is traced in at most two runs out of eight.
  return std::ranges::count_if(of_last_runs(history, 8), [&](const Timing* timing) {
           return timing->side == side && timing->traced;
         }) < 2;
}

// Whether runs only read the family, and from files that are not placed.
bool wants_copies(const PlanEntry& entry, const FamilyHistory& history) {
  std::set<std::string_view> runs;
  for (const Timing* timing : of_last_runs(history, kRunsToOverturn)) {
    if (timing->work.bytes == 0) continue;
    if (timing->side != Operation::read || timing->stored > kStoredCopied) return false;
    runs.insert(timing->run);
  }
  return entry.copy && (entry.copy->only_read || runs.size() >= kRunsToOverturn);
}

class Trial {
 public:
  Trial(const PlanEntry& entry, const Layout& layout, const FamilyHistory& history)
      : entry_(entry), history_(history), since_(traced_ns(history)), predicted_(entry.predicted) {
    first_ = with(layout, entry.predicted);
    if (entry.runner_up) second_ = with(entry.runner_up->layout, entry.runner_up->predicted);
  }

  // Copies have to be filled once, which does not count. If they are filled again, that does.
  Trial(const PlanEntry& entry, const Copying& copy, const FamilyHistory& history)
      : entry_(entry), history_(history), since_(traced_ns(history)), predicted_{copy.seconds, 0} {
    const auto is_tried = [&](const Timing& timing) {
      return !is_plain(timing) && timing.stored <= kStoredCopied && timing.span.start_ns >= since_;
    };
    const auto first = std::ranges::find_if(history.timings, is_tried);
    first_ = compare(history, predicted_, copy.is_input ? Prediction() : entry.on_root,
                     [&](const Timing& timing) {
                       return is_tried(timing) &&
                              (timing.stored == kStoredCopied || timing.run != first->run);
                     });
    first_.of_copies = true;
    lacks_baseline_ = std::ranges::any_of(recent_jobs(history), [&](const Timing* job) {
      return typical(history, *job, is_tried).runs >= kRunsToOverturn &&
             typical(history, *job, is_plain).runs == 0;
    });
  }

  // The layout that has measured best.
  [[nodiscard]] Way leader() const {
    const bool second_leads =
        second_.placed_runs > 0 &&
        (first_.placed_runs == 0 || second_.placed * first_.plain < first_.placed * second_.plain);
    return second_leads ? Way::runner_up : Way::planned;
  }
  [[nodiscard]] const Comparison& of(Way way) const {
    return way == Way::runner_up ? second_ : first_;
  }

  [[nodiscard]] Verdict verdict() const {
    if (of(leader()).placed_runs == 0) return before_trying();
    if (history_.settled && history_.settled->traced_ns == since_)
      return reconsidered(history_.settled->way);
    return after_trying();
  }

 private:
  [[nodiscard]] Comparison with(const Layout& layout, Prediction predicted) const {
    return compare(history_, predicted, entry_.on_root,
                   [&, stamp = stamp_of(layout)](const Timing& timing) {
                     return timing.stored == stamp && timing.span.start_ns >= since_;
                   });
  }

  [[nodiscard]] Verdict settle(Way way) const {
    const Comparison& found = of(way == Way::plain ? leader() : way);
    const bool slight = way == Way::plain && found.placed < found.plain;
    return {{way},
            text(way == Way::runner_up ? "with the runner-up, " : "", found.words(),
                 slight ? ", which is within the noise" : ""),
            Settled{since_, way}};
  }

  [[nodiscard]] Verdict before_trying() const {
    const double plain = std::max(entry_.plain.total(), latest(history_, is_plain).value_or(0));
    const double predicted = predicted_.total();
    if (entry_.plain.total() > 0 && predicted > 1.1 * plain && predicted > plain + 1) {
      return {{Way::plain},
              text(first_.of_copies ? "copies" : "placed files", " are predicted to be ",
                   format_fixed(predicted / plain, 2), "x slower than plain ",
                   first_.of_copies ? "files" : "ones")};
    }
    if (lacks_baseline_)
      return {{Way::plain_for_now}, "every run has used copies, so one is measured without them"};
    if (first_.of_copies)
      return {{Way::planned}, "copies are being tried, and have yet to be measured"};
    return {{Way::planned}, "the plan is being tried, and has yet to be measured"};
  }

  // One that is predicted to be far slower than even the measured time would only cost a run.
  [[nodiscard]] bool runner_up_is_due() const {
    if (!entry_.runner_up || first_.of_copies || second_.placed_runs > 0) return false;
    Prediction predicted = entry_.runner_up->predicted;
    double expected = 0;
    for (const Operation side : first_.sides) expected += on_side(predicted, side);
    return first_.gain_was_predicted() && first_.placed > kFarOff * first_.predicted + 0.1 &&
           expected < kFarOff * first_.placed;
  }

  [[nodiscard]] Verdict after_trying() const {
    const Way way = leader();
    const Comparison& best = of(way);
    const std::size_t runs = first_.placed_runs + second_.placed_runs;
    if (best.lacks_a_side && runs < kRunsToOverturn)
      return {{way}, "the plan is being tried; reads and writes have not both been measured"};
    if (runner_up_is_due())
      return {{Way::runner_up}, "the prediction was far off, so the runner-up is being tried"};
    if (runs < 2 && !best.gains(kClearGain) && !best.loses(kClearGain))
      return {{way},
              text(best.words(), "; one run does not settle that, so the plan is tried once more")};
    if (!best.gains(first_.gain_was_predicted() ? kSlightGain : kClearGain))
      return settle(Way::plain);
    if (!best.is_doubted || best.plain_runs >= kRunsToOverturn) return settle(way);
    return {{Way::plain_for_now},
            text(best.words(), "; the drives' speeds do not explain that, so plain ones are ",
                 "measured again")};
  }

  // It takes several runs, and a margin beyond the one that settled it, to overturn a verdict.
  [[nodiscard]] Verdict reconsidered(Way way) const {
    if (way != Way::plain) {
      if (of(way).placed_runs == 0) return after_trying();
      const bool lost = of(way).placed_runs >= kRunsToOverturn && of(way).loses(1);
      return settle(lost ? Way::plain : way);
    }
    const Comparison& best = of(leader());
    const bool won = best.plain_runs >= kRunsToOverturn && best.gains(kGainToReturn);
    return settle(won ? leader() : Way::plain);
  }

  const PlanEntry& entry_;
  const FamilyHistory& history_;
  const std::uint64_t since_;
  const Prediction predicted_;
  bool lacks_baseline_ = false;
  Comparison first_;
  Comparison second_;
};

void add_measurements(Verdict& verdict, const FamilyHistory& history, Comparison found) {
  if (found.placed_runs == 0) found = compare(history, {}, {}, is_placed);
  verdict.plain_seconds = found.placed_runs > 0 ? found.plain : latest(history, is_plain);
  verdict.placed_seconds = found.placed_runs > 0 ? found.placed : latest(history, is_placed);
  if (found.predicted > 0) verdict.predicted_seconds = found.predicted;
}

}  // namespace

Verdict judge(const PlanEntry& entry, std::string_view policy, const FamilyHistory& history) {
  Verdict verdict{{Way::plain}, entry.reason};
  Comparison found;
  const Copying* copy = entry.copy && wants_copies(entry, history) ? &*entry.copy : nullptr;
  const bool is_input = entry.copy && entry.copy->is_input;
  const Layout* layout = entry.layout && !is_input ? &*entry.layout : nullptr;
  if (copy == nullptr && layout == nullptr) {
    if (entry.copy) verdict.reason = "recent runs have written it, so it is not copied";
  } else if (policy != "auto") {
    verdict = {{Way::planned}, text("the policy ", policy, " was asked for")};
  } else {
    const Trial trial =
        copy != nullptr ? Trial(entry, *copy, history) : Trial(entry, *layout, history);
    verdict = trial.verdict();
    Course& course = verdict.course;
    found = trial.of(course.places() && trial.of(course.way).placed_runs > 0 ? course.way
                                                                             : trial.leader());
    course.trace_reads = has_changed(history, Operation::read);
    course.trace_writes = has_changed(history, Operation::write);
    // A trace of plain files gives the new job its baseline.
    const bool starts_over = course.trace_writes || (course.trace_reads && copy != nullptr);
    if (starts_over && course.places()) course.way = Way::plain_for_now;
    if (starts_over) verdict.reason = "the job has changed, so it is traced again";
  }
  verdict.course.copies = copy != nullptr && verdict.course.places();
  const double predicted = copy != nullptr     ? copy->seconds
                           : layout != nullptr ? entry.predicted.total()
                                               : 0;
  if (predicted > 0) verdict.predicted_seconds = predicted;
  add_measurements(verdict, history, found);
  // With a local directory, even the traced run has.
  const bool has_had_copies = copy != nullptr && !history.timings.empty();
  if (!verdict.plain_seconds && !verdict.placed_seconds && entry.plain_is_traced && !has_had_copies)
    verdict.plain_seconds = entry.plain.total();
  return verdict;
}

}  // namespace harl
