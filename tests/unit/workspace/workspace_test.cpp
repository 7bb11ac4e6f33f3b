#include <gtest/gtest.h>

#include <random>

#include "runtime/base/files.hpp"
#include "runtime/workspace/coverage.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl {
namespace {

constexpr const char* kBase = "/nowhere/job";

std::string fixture(const char* name) {
  return read_file(text(HARL_FIXTURES "/", name), kMiB).value();
}
Result<Config> config_of(std::string_view bytes) { return parse_config(bytes, "c", kBase); }

template <class T>
std::string fault_of(const Result<T>& result) {
  return result ? "no fault" : result.error().message;
}

TEST(Size, ReadsWhatPeopleType) {
  const std::map<std::string, std::uint64_t> sizes = {
      {"0", 0},           {"4096", 4096},
      {"64K", 65536},     {" 64 kb ", 65536},
      {"2MiB", 2 * kMiB}, {"1.5GiB", 3U << 29},
      {"12B", 12},        {"9007199254740993", 9007199254740993}};
  for (const auto& [words, bytes] : sizes) {
    EXPECT_EQ(parse_size(words).value_or(1), bytes) << words;
    EXPECT_EQ(parse_size(exact_size(bytes)).value_or(1), bytes);
  }
  for (const char* words : {"", "K", "-1", "1.5", "1,5G", "1..2K", "64Q", "1e3", "8192P", "4iB"}) {
    EXPECT_FALSE(parse_size(words)) << words;
  }
}

TEST(Family, StarsNumbersBelowTheRoot) {
  EXPECT_EQ(family_of("/run1/ckpt.0007.h5", 5), "/run1/ckpt.*.h5");
  EXPECT_EQ(family_of("/run1/2026-12-24.v2/out", 5), "/run1/*-*-*.v*/out");
  EXPECT_EQ(family_of("/a/testFile.00000003"), "/a/testFile.*");
  EXPECT_EQ(family_of("/a.b/step12_rank3"), "/a.b/step*_rank*");
  EXPECT_EQ(family_of("/a/x.nc.pid18106"), "/a/x.nc.pid*");
  EXPECT_EQ(family_of("/a/film2.h264"), "/a/film*.h264");
  EXPECT_EQ(family_of("/a/.log7"), "/a/.log*");
}

TEST(Family, StarsHashesButNotWords) {
  std::mt19937_64 random(1);
  for (int i = 0; i < 1000; ++i) {
    const std::string hash = to_hex(random()) + to_hex(random());
    EXPECT_EQ(family_of(text("/cache/", hash.substr(0, 2), "/", hash, ".npy")), "/cache/*/*.npy");
    EXPECT_EQ(family_of("/tmp." + hash), "/tmp.*");
  }
  EXPECT_EQ(family_of("/x_123e4567-e89b-12d3-a456-426614174000.h5"), "/x_*.h5");
  EXPECT_EQ(family_of("/0c0q4wnm8xr5vbk2j7ah9sdf3lpy6gzi-data"), "/*-data");
  EXPECT_EQ(family_of("/defaced/MyLargeOutputFileName"), "/defaced/MyLargeOutputFileName");
  EXPECT_EQ(family_of("/a1234567"), "/a*");
}

std::string random_words(std::mt19937_64& random, std::span<const std::string_view> words) {
  std::string joined;
  for (std::uint64_t left = 1 + random() % 5; left > 0; --left)
    joined += words[random() % words.size()];
  return joined;
}

// The short cuts may say "no" when they like, but their "yes" must hold.
TEST(Family, ShortCutsAgreeWithFamiliesAndGlobs) {
  constexpr std::array<std::string_view, 11> kInNames = {"a", "f",   "1", "2",    "/",       ".",
                                                         "_", ".h5", "Z", "0007", "ab12cd34"};
  constexpr std::array<std::string_view, 11> kInGlobs = {"a",  "1",   "2", "/",   ".",    "*",
                                                         "**", "**/", "?", ".h5", "[1-4]"};
  std::mt19937_64 random(1);
  int alike = 0;
  int matched = 0;
  for (int i = 0; i < 100'000; ++i) {
    const std::string path = "/" + random_words(random, kInNames);
    std::string other = path;
    other[random() % other.size()] = "0259a"[random() % 5];
    if (other == path || !differ_only_in_digits(path, other)) continue;
    ++alike;
    ASSERT_EQ(family_of(path), family_of(other)) << path << " " << other;
    for (int tries = 0; tries < 20; ++tries) {
      const std::string glob = "**/" + random_words(random, kInGlobs);
      if (may_tell_digits_apart(glob, path)) continue;
      ASSERT_EQ(glob_matches(glob, path), glob_matches(glob, other)) << glob << " " << path;
      matched += glob_matches(glob, path) ? 1 : 0;
    }
  }
  EXPECT_GT(alike, 5000);
  EXPECT_GT(matched, 5000);
  EXPECT_FALSE(may_tell_digits_apart("/run1/ckpt.*.h5", "/run1/ckpt.07.h5"));
}

bool passes(const Screen& screen, const std::string& path) {
  return screen.passes(path, [&] { return screen.in_directory(parent_of(path)); });
}

TEST(Screen, PassesEveryFileOfItsFamiliesAndRules) {
  constexpr std::array<std::string_view, 6> kInNames = {"a", "b", "1", "/a", "/b", ".h5"};
  constexpr std::array<std::string_view, 8> kInRules = {"a", "b", "1", "/a", "/*", "*", "**", "/"};
  std::mt19937_64 random(1);
  int covered = 0;
  int stopped = 0;
  for (int i = 0; i < 100'000; ++i) {
    const std::string path = "/a" + random_words(random, kInNames);
    Screen of_family;
    of_family.add_family(family_of(path));
    ASSERT_TRUE(passes(of_family, path)) << path;

    const std::string rule = "/" + random_words(random, kInRules);
    Screen of_rule;
    of_rule.add_rule(rule);
    ASSERT_TRUE(passes(of_rule, path) || !covers(rule, path)) << rule << " " << path;
    covered += covers(rule, path) ? 1 : 0;
    stopped += passes(of_rule, path) ? 0 : 1;
  }
  EXPECT_GT(covered, 5000);
  EXPECT_GT(stopped, 50'000);
}

TEST(Screen, OfManyFamiliesPassesWhatOneOfThemWould) {
  constexpr std::array<std::string_view, 3> kInNames = {"x", "y", "_"};
  std::mt19937_64 random(1);
  const auto random_path = [&] {
    const std::string before = random_words(random, kInNames);
    return "/j/" + before + (random() % 4 == 0 ? "" : "1") + random_words(random, kInNames);
  };
  int passed = 0;
  for (int round = 0; round < 200; ++round) {
    Screen all;
    std::vector<Screen> each(30);
    for (Screen& one : each) {
      const std::string path = random_path();
      one.add_family(family_of(path));
      all.add_family(family_of(path));
      ASSERT_TRUE(passes(all, path)) << path;
    }
    for (int i = 0; i < 50; ++i) {
      const std::string path = random_path();
      const auto passes_it = [&](const Screen& one) { return passes(one, path); };
      ASSERT_EQ(passes(all, path), std::ranges::any_of(each, passes_it)) << path;
      passed += passes(all, path) ? 1 : 0;
    }
  }
  EXPECT_GT(passed, 500);
  EXPECT_LT(passed, 9500);
}

TEST(Screen, StopsOtherNamesAndOtherDirectories) {
  Screen screen;
  screen.add_family("/j/cache/*");
  screen.add_rule("/j/out");
  EXPECT_TRUE(passes(screen, "/j/cache/ab12cd34"));
  EXPECT_TRUE(passes(screen, "/j/out/deep/x.h"));
  EXPECT_FALSE(passes(screen, "/j/src/x.h"));

  screen = {};
  screen.add_family("/j/ckpt.*.h5");
  EXPECT_FALSE(passes(screen, "/j/log.07.h5"));

  screen = {};
  screen.add_rule("/j/**/*.h5");
  EXPECT_TRUE(passes(screen, "/j/src/x.h5"));
  EXPECT_FALSE(passes(screen, "/j/src/x.h"));
}

TEST(Rules, TakeStarsAndTheNearestWins) {
  const std::vector<Rule> rules{{"/j/out_*/c.1.h5", Stripes{3, 3}},
                                {"/j/out_7/c.1.h5", Stripes{4, 4}},
                                {"/j/out_*/c.*.h5", Stripes{2, 2}},
                                {"/j/out_*", Stripes{1, 1}},
                                {"/j/[a]?*", Stripes{5, 5}}};
  const auto stripe = [&](const char* path) {
    return rules_for(rules, path).stripes.value_or(Stripes()).hdd;
  };
  EXPECT_EQ(stripe("/j/out_1/d/e"), 1U);
  EXPECT_EQ(stripe("/j/out_1/c.22.h5"), 2U);
  EXPECT_EQ(stripe("/j/out_1/c.1.h5"), 3U);
  EXPECT_EQ(stripe("/j/out_7/c.1.h5"), 4U);
  EXPECT_EQ(stripe("/j/[a]?7"), 5U);
  EXPECT_EQ(stripe("/j/ab7"), 0U);
}

TEST(Config, LoadsVersion1AndRoundTrips) {
  const Config config = config_of(fixture("config-v1.toml")).value();
  EXPECT_EQ(config.id.hex(), "00112233445566778899aabbccddeeff");
  EXPECT_EQ(config.devices, (std::vector<Device>{{"/nowhere/hdd", DeviceClass::hdd},
                                                 {"/nowhere/job/ssd", DeviceClass::ssd}}));
  EXPECT_EQ(config.ssd_capacity, 3U << 29);
  EXPECT_EQ(config.buffer, 0U);
  EXPECT_EQ(config_of(format_config(config, kBase)), config);
}

TEST(Config, ForgivesHowItWasSaved) {
  const Config clean = config_of("ssd_capacity = \"1G\"\nhdd = [\"/nowhere/\xc3\xa9\"]\n").value();
  const std::string typed = "SSD-Capacity = '1 gib'\r\n\r\nHDD = \"../\xe9/\"\r\n";
  std::string little = "\xff\xfe";
  std::string big;
  for (const char c : typed) {
    little += {c, '\0'};
    big += {'\0', c};
  }
  EXPECT_EQ(config_of(little), clean);
  EXPECT_EQ(config_of(big), clean);
  EXPECT_EQ(config_of("# caf\xe9\nversion = '1'"), default_config(kBase));
  EXPECT_EQ(config_of("\xef\xbb\xbf" + format_config(clean, kBase)), clean);
  EXPECT_EQ(config_of("hdd = '~/x'").value().devices.at(0).path,
            resolve_path(text(environment("HOME"), "/x")));
}

TEST(Config, NamesTheLineAndTheRemedy) {
  EXPECT_EQ(fault_of(config_of("\nbufer = 1")),
            "c, line 2: unknown key \"bufer\"; did you mean \"buffer\"?");
  EXPECT_EQ(fault_of(config_of("buffer = 1\nBuffer = 2")), "c, line 1: buffer is set twice");
  EXPECT_TRUE(fault_of(config_of("\n\nbuffer = 64M")).starts_with("c, line 3: "));
  EXPECT_EQ(fault_of(config_of("a = 1\nversion = 2")),
            "c has version 2, newer than this HARL reads; upgrade HARL");
}

TEST(Workspace, ManagesWhatTheGlobsPass) {
  const Workspace workspace(
      "/nowhere/job/.harl",
      config_of("ssd = 'ssd'\nexclude = ['*.log', 'src/', 'a/**/t[0-3]?', './top']").value());
  for (const char* name : {"f", "ssd2/f", "x.log.1", "a/t44", "b/top", "my-file.lock"}) {
    EXPECT_TRUE(workspace.manages(join_path(kBase, name))) << name;
  }
  for (const char* name : {"/nowhere/job2/f", ".harl/gate", "b/.harl/gate", "ssd/f", "b/x.log",
                           "b/src/c/f", "a/t14", "a/b/c/t0x", "top", "f.locktest.0", ".git/index",
                           "b/.hg/store/x", "bare.git/HEAD", "f-123-456.lock", ".f.shfp.12.34"}) {
    EXPECT_FALSE(workspace.manages(join_path(kBase, name))) << name;
  }
  const Workspace all("/.harl", config_of("roots = '/'\ninclude = '*.h5'").value());
  EXPECT_TRUE(all.manages("/a/b.h5"));
  for (const char* path : {"/a/b", "/proc/b.h5", "/sys/b.h5", "/dev/shm/b.h5"})
    EXPECT_FALSE(all.manages(path));
}

TEST(Documents, LoadVersion1AndWriteTheSameBytes) {
  const Plan plan = parse_plan(fixture("plan-v1.json"), "p", kBase).value();
  EXPECT_EQ(plan.entries.at(0).family, "/nowhere/job/ckpt\xff.*.h5");
  EXPECT_EQ(format_plan(plan, kBase), fixture("plan-v1.json"));
  const auto profiles = parse_profiles(fixture("profiles-v1.json"), "p", kBase).value();
  EXPECT_EQ(profiles.devices.at(0).write.bytes_per_second, 6e7);
  EXPECT_EQ(format_profiles(profiles, kBase), fixture("profiles-v1.json"));
  const auto rules = parse_rules(fixture("rules-v1.json"), "r", kBase).value();
  EXPECT_EQ(rules, (std::vector<Rule>{{"/nowhere/job/out", Stripes{32 * kKiB, 160 * kKiB}}}));
  EXPECT_EQ(format_rules(rules, kBase), fixture("rules-v1.json"));
}

TEST(Documents, KeepWhatVerdictsNeed) {
  Plan plan = parse_plan(fixture("plan-v1.json"), "p", kBase).value();
  PlanEntry& entry = plan.entries.at(0);
  entry.predicted = {1, 2};
  entry.plain = {3, 4};
  entry.plain_is_traced = true;
  entry.on_root = {1.5, 2.5};
  entry.seen = 5;
  entry.course = {Course::Way::runner_up, true, false};
  entry.runner_up = RunnerUp{Layout::make({{0, {{1, kMiB}}}}).value(), "why", {0, 6, 1}, {7, 8}};
  const std::string bytes = format_plan(plan, kBase);
  const Plan read = parse_plan(bytes, "p", kBase).value();
  EXPECT_EQ(read.entries.at(0).course, entry.course);
  EXPECT_EQ(read.entries.at(0).plain.total(), 7);
  EXPECT_EQ(format_plan(read, kBase), bytes);
}

TEST(Documents, RefuseNewerDeepAndCutFiles) {
  EXPECT_EQ(fault_of(parse_plan(R"({"version": 2})", "p", kBase)),
            "p has version 2, newer than this HARL reads; upgrade HARL");
  EXPECT_TRUE(fault_of(parse_plan(std::string(kMiB, '['), "p", kBase))
                  .starts_with("p is damaged: it nests"));
  const std::string whole = fixture("plan-v1.json");
  for (std::size_t length = 0; length + 1 < whole.size(); ++length) {
    EXPECT_FALSE(parse_plan(whole.substr(0, length), "p", kBase));
  }
}

TEST(Documents, EveryFaultNamesTheFile) {
  std::mt19937 random(1);
  const auto mangled = [&](const char* name) {
    std::string bytes = fixture(name);
    bytes[random() % bytes.size()] = static_cast<char>(random() % 128);
    return bytes;
  };
  for (int i = 0; i < 500; ++i) {
    for (const std::string& fault :
         {fault_of(parse_plan(mangled("plan-v1.json"), "name", kBase)),
          fault_of(parse_profiles(mangled("profiles-v1.json"), "name", kBase)),
          fault_of(parse_rules(mangled("rules-v1.json"), "name", kBase)),
          fault_of(parse_config(mangled("config-v1.toml"), "name", kBase))}) {
      EXPECT_TRUE(fault == "no fault" || fault.starts_with("name")) << fault;
    }
  }
}

TEST(Coverage, RulesWinAndAPlanNeedsItsDevices) {
  Config config = config_of(fixture("config-v1.toml")).value();
  const Plan plan = parse_plan(fixture("plan-v1.json"), "p", kBase).value();
  const std::string path = "/nowhere/job/ckpt\xff.12.h5";
  const auto policy = [&](const std::vector<Rule>& rules) {
    const auto placement = Coverage(Workspace("", config), rules, plan).placement_for(path);
    return placement ? placement->policy : "plain";
  };
  EXPECT_EQ(policy({}), "harl");
  EXPECT_EQ(policy({{kBase, Stripes{1, 1}}}), "set");
  EXPECT_EQ(policy({{path, Stripes()}, {kBase, Stripes{1, 1}}}), "plain");
  config.devices[0].path = "/nowhere/other";
  EXPECT_EQ(policy({}), "plain");
}

}  // namespace
}  // namespace harl
