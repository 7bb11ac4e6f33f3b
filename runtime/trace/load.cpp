// Two passes over the traces: one to choose runs and count, one to fill vectors of the right size.
#include <algorithm>
#include <bit>
#include <map>
#include <set>
#include <unordered_map>

#include "runtime/base/text.hpp"
#include "runtime/trace/reader.hpp"
#include "runtime/trace/thinning.hpp"
#include "runtime/workspace/paths.hpp"
#include "runtime/workspace/plan.hpp"

namespace harl {
namespace {

constexpr unsigned kRead = 1;
constexpr unsigned kWritten = 2;

std::size_t magnitude(const StridedRun& run) { return std::bit_width(run.count); }

struct Use {
  std::size_t requests = 0;  // with one for each run
  unsigned kinds = 0;
  std::map<std::size_t, std::uint64_t> further_blocks;  // of the runs of each magnitude

  void add(Operation operation, const StridedRun& run) {
    ++requests;
    if (operation == Operation::read) kinds |= kRead;
    if (operation == Operation::write) kinds |= kWritten;
    if (run.count > 1)
      further_blocks[magnitude(run)] += std::min(run.count - 1, 2 * kMostListedBlocks);
  }
  void add(const Use& other) {
    requests += other.requests;
    kinds |= other.kinds;
    for (const auto& [size, blocks] : other.further_blocks) further_blocks[size] += blocks;
  }
};

// MPI-IO moves more in a call than a Request holds. Its first 64 GiB say enough about a range.
void add_range(std::vector<Request>& requests, Request request, std::uint64_t offset,
               std::uint64_t size) {
  for (std::uint64_t done = 0; done < std::min(size, 64 * kGiB); done += kGiB) {
    request.offset = offset + done;
    request.size = static_cast<std::uint32_t>(std::min(size - done, kGiB));
    requests.push_back(request);
    request.continues = true;
  }
}

struct Survey {
  TracedRun run;
  std::uint64_t start_ns = UINT64_MAX;
  std::map<std::size_t, Use> uses;  // by file
  std::set<std::pair<std::size_t, Route>> routes = {};
};

class Loader {
 public:
  explicit Loader(const Workspace& workspace) : workspace_(workspace) {}

  LoadedTraces load(std::vector<TracedRun> runs, std::uint64_t most) {
    const std::vector<Survey> surveys = choose(std::move(runs));
    make_room(surveys, most);
    std::uint32_t number = 0;
    for (const Survey& kept : surveys) {
      if (!kept.uses.empty()) fill(kept, number++);
    }
    tidy();
    if (damaged_ > 1) loaded_.damage += text(", and so are ", damaged_ - 1, " more");
    if (damaged_ > 0) loaded_.damage += "; left out of the plan, and safe to remove";
    return std::move(loaded_);
  }

  std::vector<TracedRun> superseded(std::vector<TracedRun> runs) {
    const std::vector<Survey> surveys = choose(std::move(runs));
    std::vector<TracedRun> idle;
    std::set<std::pair<std::string, Route>> known;
    for (auto at = surveys.rbegin(); at != surveys.rend(); ++at) {
      bool needed = !at->uses.empty();
      for (const auto& [index, route] : at->routes) {
        if (files()[index].routes.empty()) continue;
        needed |= known.emplace(family_of(files()[index].path), route).second;
      }
      if (!needed && !at->run.files.empty()) idle.push_back(at->run);
    }
    return idle;
  }

 private:
  // Oldest first.
  std::vector<Survey> choose(std::vector<TracedRun> runs) {
    std::vector<Survey> surveys;
    for (TracedRun& run : runs) {
      loaded_.runs.push_back(run.stamp());
      surveys.push_back(survey(std::move(run)));
    }
    std::stable_sort(surveys.begin(), surveys.end(),
                     [](const Survey& a, const Survey& b) { return a.start_ns < b.start_ns; });
    keep_newest(surveys);
    return surveys;
  }

  std::vector<FileTrace>& files() { return loaded_.trace.files; }

  std::size_t index_of(std::string_view path) {
    if (!files().empty() && files()[last_].path == path) return last_;
    key_ = path;
    const auto [found, is_new] = indexes_.try_emplace(key_, files().size());
    if (is_new) files().push_back({key_, {}, {}});
    return last_ = found->second;
  }

  Survey survey(TracedRun run) {
    Survey found{{run.name, {}, run.finished}, UINT64_MAX, {}};
    for (std::string& file : run.files) {
      std::map<std::size_t, Use> uses;
      std::vector<std::pair<std::size_t, Route>> routes;
      std::uint64_t start_ns = found.start_ns;
      const auto count = [&](const TraceRecord& record, const StridedRun& blocks) {
        uses[index_of(record.path)].add(record.operation, blocks);
        start_ns = std::min(start_ns, record.start_ns);
      };
      const auto route = [&](std::string_view path, Route taken) {
        routes.emplace_back(index_of(path), taken);
      };
      const Status read = read_trace(
          file, workspace_.base(), {[&](const TraceRecord& one) { count(one, {}); }, route, count});
      if (!read) {
        if (damaged_++ == 0) loaded_.damage = describe(read.error());
        continue;
      }
      for (const auto& [index, use] : uses) found.uses[index].add(use);
      for (const auto& [index, route] : routes) {
        std::vector<Route>& known = files()[index].routes;
        if (std::count(known.begin(), known.end(), route) == 0) known.push_back(route);
      }
      found.routes.insert(routes.begin(), routes.end());
      found.start_ns = start_ns;
      found.run.files.push_back(std::move(file));
    }
    return found;
  }

  // Drops the uses that are not wanted.
  void keep_newest(std::vector<Survey>& surveys) {
    struct Kept {
      std::size_t runs = 0;
      unsigned kinds = 0;
    };
    std::map<std::string, Kept> families;
    std::vector<Kept*> family(files().size());
    for (std::size_t i = 0; i < family.size(); ++i) {
      if (workspace_.manages(files()[i].path)) family[i] = &families[family_of(files()[i].path)];
    }
    for (auto run = surveys.rbegin(); run != surveys.rend(); ++run) {
      std::map<Kept*, unsigned> kinds;
      for (const auto& [index, use] : run->uses) kinds[family[index]] |= use.kinds;
      std::erase_if(kinds, [](const auto& item) {
        const Kept* kept = item.first;
        return kept == nullptr ||
               (kept->runs >= kRunsPerFamily && (item.second & ~kept->kinds) == 0);
      });
      for (const auto& [kept, bits] : kinds) *kept = {kept->runs + 1, kept->kinds | bits};
      std::erase_if(run->uses, [&](const auto& use) { return !kinds.contains(family[use.first]); });
    }
    for (std::size_t i = 0; i < family.size(); ++i) {
      if (family[i] == nullptr) files()[i].routes.clear();
    }
  }

  void make_room(const std::vector<Survey>& surveys, std::uint64_t most) {
    std::vector<Use> totals(files().size());
    for (const Survey& run : surveys) {
      for (const auto& [index, use] : run.uses) totals[index].add(use);
    }
    limit_lists(totals);
    std::map<std::string, std::size_t> numbers;
    std::vector<std::uint64_t> family_totals;
    for (std::size_t i = 0; i < totals.size(); ++i) {
      const std::size_t family =
          numbers.try_emplace(family_of(files()[i].path), numbers.size()).first->second;
      family_totals.resize(numbers.size());
      family_totals[family] += totals[i].requests;
      tallies_.push_back({family});
    }
    thinnings_ = Thinning::share(family_totals, most);
    for (std::size_t i = 0; i < totals.size(); ++i) {
      std::size_t requests = thinnings_[tallies_[i].family].room_for(totals[i].requests);
      for (const auto& [size, blocks] : totals[i].further_blocks) {
        if (size < too_long_) requests += blocks;
      }
      files()[i].requests.reserve(requests);
    }
  }

  // Every file keeps its first request, or the plan would not know of it.
  bool keeps(std::size_t index, std::uint32_t client, std::uint64_t end) {
    Tally& tally = tallies_[index];
    FileTrace& file = files()[index];
    const bool kept = thinnings_[tally.family].keeps(client) || tally.kept == 0;
    ++(kept ? tally.kept : tally.left_out);
    if (!kept) file.reach = std::max(file.reach, end);
    return kept;
  }

  void limit_lists(const std::vector<Use>& totals) {
    Use all;
    for (const Use& use : totals) all.add(use);
    std::uint64_t listed = 0;
    for (const auto& [size, blocks] : all.further_blocks) {
      listed += blocks;
      if (listed > kMostListedBlocks) too_long_ = std::min(too_long_, size);
    }
  }

  void fill(const Survey& kept, std::uint32_t number) {
    std::vector<Client>& clients = loaded_.trace.clients;
    std::map<std::int32_t, std::uint32_t> threads;
    std::string_view process;
    for (const std::string& file : kept.run.files) {
      // Under a file size limit, a process's trace is several files with one stem.
      const std::string_view stem =
          std::string_view(file).substr(0, file.find('.', file.rfind('/')));
      if (std::exchange(process, stem) != stem) threads.clear();
      const auto take = [&](const TraceRecord& record, const StridedRun& run) {
        const std::size_t index = index_of(record.path);
        if (!kept.uses.contains(index)) return;
        const auto [thread, is_new] =
            threads.try_emplace(record.thread, static_cast<std::uint32_t>(clients.size()));
        if (is_new) clients.push_back({number, record.pid, record.rank});
        const bool is_run = record.mpi && run.size > 0;
        const std::uint64_t end =
            is_run ? static_cast<std::uint64_t>(run.end()) : record.offset + record.size;
        if (!keeps(index, thread->second,
                   record.operation == Operation::sync || record.size == 0 ? 0 : end))
          return;
        Request request{
            record.offset,
            record.start_ns,
            static_cast<std::uint32_t>(std::min<std::uint64_t>(record.size, UINT32_MAX)),
            static_cast<float>(record.duration_ns) * 1e-9F,
            thread->second,
            record.operation,
            record.continues,
            record.mpi,
            record.collective};
        std::vector<Request>& requests = files()[index].requests;
        if (!is_run) return requests.push_back(request);
        const bool listed = run.count == 1 || magnitude(run) < too_long_;
        for (std::uint64_t i = 0; i < (listed ? run.count : 1); ++i) {
          const auto size = listed ? run.size : static_cast<std::uint64_t>(run.end() - run.offset);
          add_range(requests, request, static_cast<std::uint64_t>(run.block(i)), size);
          request.continues = true;
        }
      };
      // The survey has read it whole. If it has gone since, what is left of it will do.
      static_cast<void>(read_trace(file, workspace_.base(),
                                   {[&](const TraceRecord& one) { take(one, {}); }, {}, take}));
    }
  }

  // A thread that changed lanes has its requests out of order.
  void tidy() {
    for (std::size_t i = 0; i < tallies_.size(); ++i) {
      const auto [family, kept, left_out] = tallies_[i];
      if (left_out > 0)
        files()[i].weight += static_cast<double>(left_out) / static_cast<double>(kept);
      loaded_.left_out += left_out;
    }
    std::erase_if(files(), [](const FileTrace& file) {
      return file.requests.empty() && file.routes.empty();
    });
    std::sort(files().begin(), files().end(),
              [](const FileTrace& a, const FileTrace& b) { return a.path < b.path; });
    const auto earlier = [](const Request& a, const Request& b) {
      const auto key = [](const Request& request) {
        return std::tuple(request.client, request.start_ns, request.continues ? request.offset : 0);
      };
      return key(a) < key(b);
    };
    for (FileTrace& file : files()) {
      if (std::is_sorted(file.requests.begin(), file.requests.end(), earlier)) continue;
      std::stable_sort(file.requests.begin(), file.requests.end(), earlier);
    }
  }

  struct Tally {
    std::size_t family;  // into thinnings_
    std::uint64_t kept = 0;
    std::uint64_t left_out = 0;
  };

  const Workspace& workspace_;
  std::vector<Thinning> thinnings_;
  std::vector<Tally> tallies_;  // by file
  LoadedTraces loaded_;
  std::unordered_map<std::string, std::size_t> indexes_;
  std::string key_;
  std::size_t last_ = 0;
  std::size_t damaged_ = 0;
  std::size_t too_long_ = SIZE_MAX;  // the lowest magnitude of the runs that are not listed
};

}  // namespace

Result<LoadedTraces> load_traces(const Workspace& workspace) {
  return load_at_most(kMostRequests, workspace);
}

Result<LoadedTraces> load_at_most(std::uint64_t requests, const Workspace& workspace) {
  std::vector<TracedRun> runs = HARL_TRY(list_runs(workspace));
  const std::string_view planning = environment(kPlanningRunVariable);
  std::erase_if(runs, [&](const TracedRun& run) {
    return run.files.empty() || (!planning.empty() && (run.name == planning || !run.finished));
  });
  return Loader(workspace).load(std::move(runs), requests);
}

Result<std::vector<TracedRun>> superseded_runs(const Workspace& workspace) {
  std::vector<TracedRun> runs = HARL_TRY(list_runs(workspace));
  std::erase_if(runs, [](const TracedRun& run) { return !run.finished; });
  return Loader(workspace).superseded(std::move(runs));
}

}  // namespace harl
