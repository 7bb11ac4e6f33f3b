// Two passes over the traces: one to choose runs and count, one to fill vectors of the right size.
#include <algorithm>
#include <map>
#include <set>
#include <unordered_map>

#include "runtime/trace/reader.hpp"
#include "runtime/workspace/paths.hpp"
#include "runtime/workspace/plan.hpp"

namespace harl {
namespace {

constexpr unsigned kRead = 1;
constexpr unsigned kWritten = 2;

struct Use {
  std::size_t requests = 0;
  unsigned kinds = 0;
};

struct Survey {
  TracedRun run;
  std::uint64_t start_ns = UINT64_MAX;
  std::map<std::size_t, Use> uses;  // by file
  std::set<std::pair<std::size_t, Route>> routes = {};
};

class Loader {
 public:
  explicit Loader(const Workspace& workspace) : workspace_(workspace) {}

  LoadedTraces load(std::vector<TracedRun> runs) {
    const std::vector<Survey> surveys = choose(std::move(runs));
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
      const Status read = read_trace(file, workspace_.base(),
                                     {[&](const TraceRecord& record) {
                                        Use& use = uses[index_of(record.path)];
                                        ++use.requests;
                                        if (record.operation == Operation::read) use.kinds |= kRead;
                                        if (record.operation == Operation::write)
                                          use.kinds |= kWritten;
                                        start_ns = std::min(start_ns, record.start_ns);
                                      },
                                      [&](std::string_view path, Route route) {
                                        routes.emplace_back(index_of(path), route);
                                      }});
      if (!read) {
        if (damaged_++ == 0) loaded_.damage = describe(read.error());
        continue;
      }
      for (const auto& [index, use] : uses) {
        found.uses[index].requests += use.requests;
        found.uses[index].kinds |= use.kinds;
      }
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

  // Drops the uses that are not wanted, and makes room for the others.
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
    std::vector<std::size_t> totals(files().size());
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
      for (const auto& [index, use] : run->uses) totals[index] += use.requests;
    }
    for (std::size_t i = 0; i < totals.size(); ++i) {
      files()[i].requests.reserve(totals[i]);
      if (family[i] == nullptr) files()[i].routes.clear();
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
      const auto take = [&](const TraceRecord& record) {
        const std::size_t index = index_of(record.path);
        if (!kept.uses.contains(index)) return;
        const auto [thread, is_new] =
            threads.try_emplace(record.thread, static_cast<std::uint32_t>(clients.size()));
        if (is_new) clients.push_back({number, record.pid, record.rank});
        files()[index].requests.push_back(
            {record.offset, record.start_ns,
             static_cast<std::uint32_t>(std::min<std::uint64_t>(record.size, UINT32_MAX)),
             static_cast<float>(record.duration_ns) * 1e-9F, thread->second, record.operation});
      };
      // The survey has read it whole. If it has gone since, what is left of it will do.
      static_cast<void>(read_trace(file, workspace_.base(), {take, {}}));
    }
  }

  // A thread that changed lanes has its requests out of order.
  void tidy() {
    std::erase_if(files(), [](const FileTrace& file) {
      return file.requests.empty() && file.routes.empty();
    });
    std::sort(files().begin(), files().end(),
              [](const FileTrace& a, const FileTrace& b) { return a.path < b.path; });
    const auto earlier = [](const Request& a, const Request& b) {
      return std::tie(a.client, a.start_ns) < std::tie(b.client, b.start_ns);
    };
    for (FileTrace& file : files()) {
      if (std::is_sorted(file.requests.begin(), file.requests.end(), earlier)) continue;
      std::stable_sort(file.requests.begin(), file.requests.end(), earlier);
    }
  }

  const Workspace& workspace_;
  LoadedTraces loaded_;
  std::unordered_map<std::string, std::size_t> indexes_;
  std::string key_;
  std::size_t last_ = 0;
  std::size_t damaged_ = 0;
};

}  // namespace

Result<LoadedTraces> load_traces(const Workspace& workspace) {
  std::vector<TracedRun> runs = HARL_TRY(list_runs(workspace));
  const std::string_view planning = environment(kPlanningRunVariable);
  std::erase_if(runs, [&](const TracedRun& run) {
    return run.files.empty() || (!planning.empty() && (run.name == planning || !run.finished));
  });
  return Loader(workspace).load(std::move(runs));
}

Result<std::vector<TracedRun>> superseded_runs(const Workspace& workspace) {
  std::vector<TracedRun> runs = HARL_TRY(list_runs(workspace));
  std::erase_if(runs, [](const TracedRun& run) { return !run.finished; });
  return Loader(workspace).superseded(std::move(runs));
}

}  // namespace harl
