#include <map>
#include <set>

#include "cli/report/figures.hpp"
#include "cli/report/style.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::report {
namespace {

constexpr std::size_t kMostPanels = 6;
constexpr std::size_t kMostListed = 100;

struct Totals {
  std::uint64_t requests = 0;
  std::uint64_t read = 0;
  std::uint64_t written = 0;
  std::uint64_t stored = 0;
  std::uint64_t on_ssd = 0;

  Totals& operator+=(const Totals& other) {
    for (const auto field :
         {&Totals::requests, &Totals::read, &Totals::written, &Totals::stored, &Totals::on_ssd})
      this->*field += other.*field;
    return *this;
  }
};

struct Item {
  planner::Family family;
  const PlanEntry* entry = nullptr;
  bool stays_plain = false;  // by the plan, or because placing it does not pay
  Totals totals = {};

  [[nodiscard]] const Layout* layout() const {
    return entry != nullptr && entry->layout && !stays_plain ? &*entry->layout : nullptr;
  }
};

Totals totals_of(const Subject& subject, const Item& item) {
  Totals totals{item.family.transfers};
  item.family.for_each_transfer([&](std::uint32_t, const Request& request) {
    (request.operation == Operation::read ? totals.read : totals.written) += request.size;
  });
  for (const std::uint64_t size : item.family.sizes) {
    totals.stored += size;
    if (item.layout() == nullptr || size <= item.entry->options.small_limit) continue;
    for (std::uint32_t device = 0; device < item.layout()->device_count(); ++device) {
      if (subject.plan.devices[device].kind != DeviceClass::ssd) continue;
      totals.on_ssd += item.layout()->bytes_on(device, size);
    }
  }
  return totals;
}

// Those that stay plain come last, and otherwise those that move the most bytes come first.
std::vector<Item> items_of(const Subject& subject) {
  std::map<std::string_view, const PlanEntry*> entries;
  for (const PlanEntry& entry : subject.plan.entries) entries[entry.family] = &entry;
  std::set<std::string_view> plain;
  for (const Outlook& outlook : subject.summary.families) {
    if (outlook.fate == Outlook::Fate::plain) plain.insert(outlook.family);
  }
  std::vector<Item> items;
  for (planner::Family& family : planner::group_into_families(subject.trace)) {
    const auto found = entries.find(family.name);
    Item item{std::move(family), found == entries.end() ? nullptr : found->second};
    item.stays_plain = plain.contains(item.family.name);
    item.totals = totals_of(subject, item);
    items.push_back(std::move(item));
  }
  std::ranges::stable_sort(items, std::greater<>(), [](const Item& item) {
    return std::pair(!item.stays_plain, item.totals.read + item.totals.written);
  });
  return items;
}

std::string name_markup(std::string_view path, std::string_view base) {
  const std::string name = relative_path(path, base);
  return text("<bdi title=\"", escaped(escape_name(name)), "\">", escaped(short_name(name)),
              "</bdi>");
}

std::string gain_markup(double before, double after) {
  return after > 0 ? format_fixed(before / after, 2) + "×" : "–";
}

std::string summary_panel(const Summary& summary) {
  std::string out;
  for (const auto& [label, words] : summary.lines) {
    out += text("<dt>", label, "</dt><dd>");
    std::string_view rest = words;
    for (std::size_t at = 0; (at = rest.find("`harl ")) != std::string_view::npos;) {
      out += escaped(rest.substr(0, at));
      rest.remove_prefix(at + 1);
      out += text("<code>", escaped(take_until(rest, '`')), "</code>");
    }
    out += text(escaped(rest), "</dd>\n");
  }
  return text("<section><dl>", out, "</dl></section>\n");
}

std::string counters_panel(std::vector<std::vector<std::string>> rows) {
  for (auto& row : rows) {
    for (std::string& cell : row) cell = escaped(cell);
  }
  return text(
      "<section><h2>What Darshan counted</h2>", html_table(rows),
      "<p>For a real plan, run the job once with <code>harl run</code>, or under Darshan with "
      "<code>DXT_ENABLE_IO_TRACE=1</code>.</p></section>\n");
}

std::string tile(std::string_view title, std::string_view value, std::string_view remark) {
  return text(R"(<div class="tile"><h3>)", title, "</h3><b>", value, "</b><p>", remark,
              "</p></div>");
}

std::string tiles(const Subject& subject, const std::vector<Item>& items) {
  Totals all;
  for (const Item& item : items) all += item.totals;
  std::string out;
  const auto add_gain = [&](std::string_view title, const Summary::Times& times) {
    if (times.plain <= 0 || times.with_harl <= 0) return;
    out += tile(title, gain_markup(times.plain, times.with_harl),
                text(in_time_units(times.with_harl), " a run, against ", in_time_units(times.plain),
                     " on plain files"));
  };
  add_gain("Measured gain", subject.summary.measured);
  add_gain(subject.counters.empty() ? "Predicted gain" : "Estimated gain",
           subject.summary.predicted);
  if (!subject.labels.empty()) {
    const auto capacity = subject.options.ssd_capacity;
    out += tile("SSD use", format_size(all.on_ssd),
                text(percent(static_cast<double>(all.on_ssd), static_cast<double>(all.stored)),
                     " of the files’ ", format_size(all.stored),
                     capacity ? ", with room for " + format_size(*capacity) : ""));
  }
  if (subject.counters.empty()) {
    out += tile("Requests", with_commas(all.requests),
                text("by ", so_many(subject.trace.clients.size(), "client"), ", to ",
                     so_many(subject.trace.files.size(), "file")));
    out += tile("Data moved", format_size(all.read + all.written),
                text(format_size(all.written), " written, ", format_size(all.read), " read"));
  }
  return text(R"(<div class="tiles">)", out, "</div>\n");
}

std::string about_plan(const Subject& subject) {
  if (subject.labels.empty()) return "no plan";
  const auto ssds = static_cast<std::size_t>(
      std::ranges::count(subject.plan.devices, DeviceClass::ssd, &Device::kind));
  return text(subject.what_if ? "what if: " : "", so_many(subject.labels.size() - ssds, "HDD"),
              " and ", so_many(ssds, "SSD"), " · policy ", escaped(subject.plan.policy));
}

std::size_t count_changed(const std::vector<Item>& items) {
  return static_cast<std::size_t>(std::ranges::count(items, false, &Item::stays_plain));
}

// The first `panels` items have a panel to link to.
std::string overview(const Subject& subject, const std::vector<Item>& items, std::size_t panels) {
  std::vector<std::vector<std::string>> rows = {
      {"Family", ">Files", ">Requests", ">Written", ">Read", ">On SSD", ">Predicted gain"}};
  const auto add_row = [&](std::string name, std::size_t files, const Totals& totals,
                           std::string gain) {
    rows.push_back({std::move(name), with_commas(files), with_commas(totals.requests),
                    format_size(totals.written), format_size(totals.read),
                    format_size(totals.on_ssd), std::move(gain)});
  };
  const auto listed = std::min(kMostListed, std::max(panels, count_changed(items)));
  for (std::size_t i = 0; i < listed; ++i) {
    const auto& [family, entry, stays_plain, totals] = items[i];
    const std::string name = name_markup(family.name, subject.base);
    add_row(i < panels ? text("<a href=\"#family-", i, "\">", name, "</a>") : name,
            family.files.size(), totals,
            stays_plain        ? "stays plain"
            : entry == nullptr ? "–"
                               : gain_markup(contrast_of(*entry).before.total(),
                                             contrast_of(*entry).after.total()));
  }
  if (listed < items.size()) {
    Totals rest;
    std::size_t files = 0;
    for (const Item& item : std::span(items).subspan(listed)) {
      rest += item.totals;
      files += item.family.files.size();
    }
    add_row(text("and ", with_commas(items.size() - listed), " more"), files, rest,
            items[listed].stays_plain ? "stay plain" : "–");
  }
  return text("<section>", html_table(rows), "</section>\n");
}

Result<std::string> family_panel(const Subject& subject, const Item& item, std::size_t number) {
  const planner::Family& family = item.family;
  std::string figures;
  const bool is_traced = subject.counters.empty();
  if (family.transfers > 0 && is_traced) {
    figures = text(timeline_figure(family, Operation::write),
                   timeline_figure(family, Operation::read), sizes_figure(family));
  }
  const Layout* layout = item.layout();
  if (layout != nullptr && family.largest() > item.entry->options.small_limit) {
    const std::string planned =
        text(gain_figure(*item.entry), regions_figure(subject, *item.entry, *layout),
             HARL_TRY(load_figure(subject, family, *item.entry, *layout)));
    figures = !is_traced ? planned
                         : text(R"(<div class="column">)", figures, R"(</div><div class="column">)",
                                planned, "</div>");
  }
  return text("<section id=\"family-", number, "\"><h2>", name_markup(family.name, subject.base),
              "</h2><p>", so_many(family.files.size(), "file"),
              family.files.size() > 1 ? " of up to " : " of ", format_size(family.largest()),
              R"(</p><div class="figures">)", figures, "</div>",
              item.entry == nullptr ? ""
                                    : folded("The planner’s reason",
                                             text("<p>", escaped(item.entry->reason), "</p>")),
              is_traced ? signatures_figure(family) : "", "</section>\n");
}

std::string devices_panel(const Subject& subject) {
  std::vector<std::vector<std::string>> rows = {
      {"Device", ">Read", ">Read startup", ">Write", ">Write startup", "Directory"}};
  for (std::size_t i = 0; i < subject.labels.size(); ++i) {
    const auto& [device, read, write, cached] = subject.options.profiles[i];
    std::vector<std::string> row = {swatch(colour_of(device.kind), subject.labels[i])};
    for (const Speed& speed : {read, write}) {
      row.push_back(format_size(static_cast<std::uint64_t>(speed.bytes_per_second)) + "/s");
      row.push_back(in_time_units((speed.startup_min + speed.startup_max) / 2));
    }
    row.push_back(device.path.empty() ? "stated" : name_markup(device.path, subject.base));
    rows.push_back(std::move(row));
  }
  return text("<section><h2>Devices</h2>", html_table(rows), "</section>\n");
}

}  // namespace

Result<std::string> render_page(const Subject& subject) {
  const std::vector<Item> items = items_of(subject);
  std::string page = text(
      "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
      R"(<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">)"
      R"(<meta name="viewport" content="width=device-width,initial-scale=1">)"
      "\n<title>HARL report</title><style>",
      kStyle, "</style></head><body><main>\n<h1>HARL report</h1><p>",
      name_markup(subject.base.substr(subject.base.rfind('/') + 1), "/"), " · ",
      about_plan(subject), "</p>", summary_panel(subject.summary), tiles(subject, items));
  // If nothing changes, the busiest family still shows what the job does.
  const std::size_t panels =
      std::min({std::max<std::size_t>(count_changed(items), 1), items.size(), kMostPanels});
  if (!subject.counters.empty()) {
    page += counters_panel(subject.counters);
  } else if (items.size() > 1) {
    page += overview(subject, items, panels);
  }
  for (std::size_t i = 0; i < panels; ++i) {
    if (!subject.counters.empty() && items[i].layout() == nullptr) continue;
    page += HARL_TRY(family_panel(subject, items[i], i));
  }
  if (!subject.labels.empty()) page += devices_panel(subject);
  return page + "<p>Made by HARL " HARL_VERSION
                ". Apart from the measured gain, gains and loads are a model’s predictions.</p>"
                "</main></body></html>";
}

}  // namespace harl::report
