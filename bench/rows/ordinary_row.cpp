// What jobs that cannot gain pay for the library, once it has found that out by itself.
#include "bench/rows/arena.hpp"
#include "bench/rows/rivals.hpp"
#include "runtime/base/function_ref.hpp"
#include "runtime/workspace/installation.hpp"

namespace harl::bench {
namespace {

constexpr std::uint64_t kAppends = 200'000;
constexpr std::uint64_t kAppendBytes = 80;

struct OrdinaryJob {
  std::string name;
  std::string script;  // runs in an empty directory, and finds what it needs in $INPUTS
  std::string needs = "sh";
};

std::vector<OrdinaryJob> ordinary_jobs() {
  return {
      {"untar and grep", R"(tar xf "$INPUTS/headers.tar"; grep -rl include . >/dev/null)", "tar"},
      {"100 files", R"("$BENCH" files . 0 100 2097152; "$BENCH" files . 2 100 2097152; ls -l)"},
      {"SQLite",
       "{ echo 'create table t(a integer primary key, b text); with recursive n(i) as (select 1 "
       "union all select i + 1 from n where i < 400000) insert into t select i, "
       "hex(randomblob(32)) "
       "from n;'; for i in $(seq 100); do echo \"update t set b = 'x' where a = $i * 3001;\"; "
       "done; "
       "} | sqlite3 data.db",
       "sqlite3"},
      {"appends", text("\"$BENCH\" append log ", kAppends, " ", kAppendBytes, " >/dev/null")},
      {"scratch",
       "dd if=/dev/zero of=scratch bs=1M count=256 status=none; "
       "for i in $(seq 8); do cat scratch >/dev/null; done; rm scratch"},
      {"dd, 4 KiB", "dd if=/dev/zero of=zeros bs=4k count=131072 status=none"},
  };
}

Status make_headers(const std::string& inputs) {
  const std::string script =
      "cd /usr/include && find . -type f -name '*.h' | sort | head -n 1500 | tar cf \"$0\" -T -";
  return run({{"sh", "-c", script, inputs + "/headers.tar"}}).map([](const Outcome& /*ran*/) {});
}

struct Comparison {
  double ratio;
  double plain_seconds;
};

// Medians. The runs go in pairs, so that a drift in the machine's speed meets both sides. The jobs
// are short and the differences small, so they need many.
Result<Comparison> compare(FunctionRef<Result<double>(const Words&)> seconds, const Words& preload,
                           const Settings& settings) {
  std::vector<double> plain;
  std::vector<double> ratios;
  for (unsigned i = 0; i < 9 * settings.repeats; ++i) {
    const double first = HARL_TRY(seconds(i % 2 == 0 ? preload : Words()));
    const double second = HARL_TRY(seconds(i % 2 == 0 ? Words() : preload));
    plain.push_back(i % 2 == 0 ? second : first);
    ratios.push_back(i % 2 == 0 ? first / second : second / first);
  }
  return Comparison{median(ratios), median(plain)};
}

Result<Figure> measure(const OrdinaryJob& job, const Testbed& bed, const Product& product,
                       const std::string& inputs, const Settings& settings) {
  std::string directory = job.name;
  std::erase_if(directory, [](char c) { return std::isalpha(c) == 0; });
  directory = text(product.root(), "/", directory);
  const auto seconds = [&](Words environment) -> Result<double> {
    environment.insert(environment.end(), {"INPUTS=" + inputs, "BENCH=" + own_path()});
    HARL_TRY(make_directories(directory));
    const Outcome outcome = HARL_TRY(run({{"sh", "-ec", job.script}, environment, directory}));
    HARL_TRY(run({{"rm", "-r", directory}, environment, product.root()}));
    bed.drop_caches();
    return outcome.seconds;
  };
  const Words automatic = product.preload("auto");
  for (int early = 0; early < 3; ++early) HARL_TRY(seconds(automatic));
  const Comparison found = HARL_TRY(compare(seconds, automatic, settings));
  return Figure{job.name, found.ratio, "x", at_most(1.1),
                format_fixed(found.plain_seconds, 2) + " s without the library"};
}

// What an order to place costs the worst case.
Result<Figure> measure_placed_appends(const Product& product, const Settings& settings) {
  const std::string path = product.root() + "/ordered";
  HARL_TRY(product.harl({"set", path, "--stripe", "64K"}));
  const auto seconds = [&](const Words& environment) -> Result<double> {
    const Words words{own_path(), "append", path, text(kAppends), text(kAppendBytes)};
    const Outcome outcome = HARL_TRY(run({words, environment, product.root()}));
    if (!environment.empty()) HARL_TRY(require_placed(path, kAppends * kAppendBytes));
    HARL_TRY(run({{"rm", path}, environment, product.root()}));
    return std::strtod(outcome.output.c_str(), nullptr);
  };
  const Comparison found = HARL_TRY(compare(seconds, product.preload("place"), settings));
  return Figure{"a placed append", found.ratio, "x", at_most(2),
                format_fixed(found.plain_seconds / kAppends * 1e9, 0) + " ns a plain one"};
}

}  // namespace

Result<Figures> ordinary_row(const Settings& settings) {
  if (!has_drives("ordinary", settings)) return Figures{};
  const Testbed bed = HARL_TRY(testbed_for(local_drives(settings), settings));
  const Product product = HARL_TRY(Product::init(bed.directories()));
  const Scratch inputs = HARL_TRY(Scratch::make(temporary_directory()));
  HARL_TRY(make_headers(inputs.path()));
  Figures figures;
  for (const OrdinaryJob& job : ordinary_jobs()) {
    if (find_on_path(job.needs).empty()) {
      skip(job.name, job.needs + " is not installed");
    } else {
      figures.push_back(HARL_TRY(measure(job, bed, product, inputs.path(), settings)));
    }
  }
  figures.push_back(HARL_TRY(measure_placed_appends(product, settings)));
  // There is a rule now, so HARL has to know the directory of each new file.
  OrdinaryJob untar = ordinary_jobs().front();
  untar.name += ", beside a rule";
  if (!find_on_path(untar.needs).empty())
    figures.push_back(HARL_TRY(measure(untar, bed, product, inputs.path(), settings)));
  return figures;
}

}  // namespace harl::bench
