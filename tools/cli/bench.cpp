#include <fmt/format.h>

#include <algorithm>
#include <cstdio>
#include <functional>
#include <map>
#include <nlohmann/json.hpp>

#include "config/input_error.hpp"
#include "recon/backends.hpp"
#include "recon/cpu/cpu_backend.hpp"
#include "tools/benchmarks/gpu/kernel_meters.hpp"
#include "tools/benchmarks/socket_workloads.hpp"
#include "tools/benchmarks/workloads.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/console.hpp"
#include "tools/cli/slice_outputs.hpp"

namespace tomoloop {
namespace {

constexpr std::string_view kProbeRate = "cone_backprojection_gups";
constexpr std::string_view kProbeTime = "helix_forward_seconds_per_turn";

/// Runs the probe: a program that prints lines of a name and a number.
std::map<std::string, double, std::less<>> run_probe(const std::string& path) {
  std::string quoted = path.find('/') == std::string::npos ? "./'" : "'";
  for (const char c : path) quoted += c == '\'' ? std::string("'\\''") : std::string(1, c);
  const std::unique_ptr<FILE, int (*)(FILE*)> output(popen((quoted + '\'').c_str(), "r"), pclose);
  std::map<std::string, double, std::less<>> figures;
  for (std::array<char, 256> line = {}; output && std::fgets(line.data(), line.size(), output.get()) != nullptr;) {
    const std::string text = line.data();
    if (const size_t space = text.find(' '); space != std::string::npos)
      figures[text.substr(0, space)] = std::strtod(&text[space], nullptr);
  }
  for (const std::string_view name : {kProbeRate, kProbeTime}) {
    if (!(figures[std::string(name)] > 0)) throw InputError(fmt::format("--probe {}: it printed no {}.", path, name));
  }
  return figures;
}

struct Measure {
  std::string_view name;
  std::string_view unit;
  Workload run;
  bool is_rate;
  std::string_view probe_figure = {};
  std::string_view peer = {};  ///< Another measure to compare it with.
  double best = 0;
  double probe_best = 0;

  [[nodiscard]] bool has_kernels() const { return !name.starts_with("socket_") && !name.starts_with("bare_"); }
  [[nodiscard]] double better(double a, double b) const { return a == 0 || (is_rate ? b > a : b < a) ? b : a; }
};

std::vector<Measure> all_measures() {
  const auto cone = [](int side, auto... settings) {
    return [=](Meter& meter) { return backprojection_gups(meter, side, {settings...}); };
  };
  const std::string parallel = "geometry.beam=parallel";
  const auto pass = [](const char* setting) {
    return [=](Meter& meter) { return pass_seconds_per_turn(meter, setting); };
  };
  const auto loop = [](auto... settings) {
    return [=](Meter& meter) { return baggage_seconds_per_turn(meter, {settings...}); };
  };
  const auto filter = [](FilterKind kind) { return [=](Meter& meter) { return filter_milliseconds(meter, kind); }; };
  const auto socket = [](double (*rate)(Receiver), Receiver receiver) {
    return [=](Meter& /*meter*/) { return rate(receiver); };
  };
  return {{"cone_backprojection", "GUPS", cone(256), true, kProbeRate},
          {"cone_512", "GUPS", cone(512), true, kProbeRate},
          {"cone_exact", "GUPS", cone(256, "recon.axial_tolerance=0"), true, kProbeRate},
          {"parallel_backprojection", "GUPS", cone(256, parallel), true},
          {"parallel_slice", "GUPS", cone(1024, parallel, "detector.rows=1", "volume.nz=1"), true},
          {"sirt_pass", "s/turn", pass("recon.projector=distance-driven"), false, kProbeTime},
          {"exact_pass", "s/turn", pass("recon.axial_tolerance=0"), false, kProbeTime, "sirt_pass"},
          {"joseph_pass", "s/turn", pass("recon.projector=joseph"), false, kProbeTime, "exact_pass"},
          {"siddon_pass", "s/turn", pass("recon.projector=siddon"), false, kProbeTime, "exact_pass"},
          {"blob_pass", "s/turn", pass("recon.projector=blob"), false, kProbeTime, "joseph_pass"},
          {"sps_pass", "s/turn", pass("recon.method=sps"), false, kProbeTime, "sirt_pass"},
          {"rebinned_pass", "s/turn", pass("recon.rays=rebinned"), false, kProbeTime, "sirt_pass"},
          {"posed_pass", "s/turn", pass("geometry.poses=free"), false, kProbeTime, "sirt_pass"},
          {"tilted_pair", "s/turn", tilted_pair_seconds_per_turn, false, kProbeTime, "posed_pass"},
          {"baggage_fbp", "s/turn", loop("recon.method=fbp"), false, kProbeTime},
          {"baggage_rings",
           "s/turn",
           loop(std::string("recon.method=fbp"), "correction.rings.method=median"),
           false,
           {},
           "baggage_fbp"},
          {"baggage_loop", "s/turn", loop("recon.method=sirt"), false, kProbeTime},
          {"baggage_wobble", "s/turn", loop("geometry.wobble.across_mm=\"0.5 0 -0.4 0.1 0.3\""), false, kProbeTime,
           "baggage_loop"},
          {"micro_ct_loop", "views/s", micro_ct_views_per_second, true},
          {"box_filter", "ms", filter(FilterKind::box), false},
          {"gaussian_filter", "ms", filter(FilterKind::gaussian), false},
          {"median_filter", "ms", filter(FilterKind::median), false},
          {"bilateral_filter", "ms", filter(FilterKind::bilateral), false},
          {"socket_frames", "GB/s", socket(socket_frame_gigabytes, Receiver::loop), true, {}, "bare_frames"},
          {"bare_frames", "GB/s", socket(socket_frame_gigabytes, Receiver::bare), true},
          {"socket_rows", "messages/s", socket(socket_row_messages, Receiver::loop), true, {}, "bare_rows"},
          {"bare_rows", "messages/s", socket(socket_row_messages, Receiver::bare), true}};
}

std::vector<Measure> measures_named(const std::vector<std::string>& wanted) {
  std::vector<Measure> measures = all_measures();
  if (wanted.empty()) return measures;
  std::vector<std::string_view> names(measures.size());
  std::ranges::transform(measures, names.begin(), &Measure::name);
  for (const std::string& name : wanted) {
    if (std::ranges::count(names, name) == 0)
      throw InputError(fmt::format("--only {}: choose from: {}.", name, fmt::join(names, ", ")));
  }
  std::erase_if(measures, [&](const Measure& measure) { return std::ranges::count(wanted, measure.name) == 0; });
  return measures;
}

/// Prints what `take` finds in each workload, as the field `event` of an event of that name.
void print_kernels(const std::vector<Measure>& measures, const char* event,
                   const std::function<nlohmann::ordered_json(const Workload&)>& take) {
  for (const Measure& measure : measures) {
    const Workload workload = measure.has_kernels() ? measure.run : [](Meter& /*meter*/) { return 0.0; };
    print_line(nlohmann::ordered_json{{"event", event}, {"name", measure.name}, {event, take(workload)}}.dump());
  }
}

}  // namespace

ExitStatus bench(const Settings& settings, const BenchOptions& options) {
  std::vector<Measure> measures = measures_named(options.only);
  if (options.trace) {
    print_kernels(measures, "trace", trace_kernels);
    return ExitStatus::done;
  }
  if (!options.instruction_set.empty()) use_instruction_set(options.instruction_set);
  Runtime runtime = resolve_runtime(settings);
  if (!options.instruction_set.empty()) runtime.backend = BackendKind::cpu;
  if (runtime.backend == BackendKind::automatic) runtime.backend = kind_of(*open_backend(runtime));
  const std::string machine = make_backend(runtime)->description();
  if (options.kernels) {
    if (runtime.backend == BackendKind::cpu)
      throw InputError("--kernels times the kernels of a GPU, but the back end is the CPU. Set runtime.backend=cuda.");
    print_kernels(measures, "kernels", [&](const Workload& work) { return time_kernels(work, runtime); });
    return ExitStatus::done;
  }
  log_info(fmt::format("The best of {} rounds on {}.", options.rounds, machine));
  Stopwatch stopwatch(runtime);
  // The benchmarks run in turns with the probe, so that both see the same changes of the machine's speed.
  for (int round = 1; round <= options.rounds; ++round) {
    const auto probe = options.probe.empty() ? decltype(run_probe(""))() : run_probe(options.probe);
    for (Measure& measure : measures) {
      const double value = measure.run(stopwatch);
      log_info(fmt::format("Round {}: {} {:.4g} {}", round, measure.name, value, measure.unit));
      measure.best = measure.better(measure.best, value);
      if (const auto found = probe.find(measure.probe_figure); found != probe.end()) {
        measure.probe_best = measure.better(measure.probe_best, found->second);
      }
    }
  }
  for (const Measure& m : measures) {
    std::string ratio =
        m.probe_best > 0 ? fmt::format(R"(,"probe":{:.4g},"ratio":{:.3g})", m.probe_best, m.best / m.probe_best) : "";
    if (const auto peer = std::ranges::find(measures, m.peer, &Measure::name); peer != measures.end())
      ratio += fmt::format(R"(,"peer":"{}","peer_ratio":{:.3g})", m.peer, m.best / peer->best);
    print_line(fmt::format(R"({{"event":"bench","name":"{}","value":{:.4g},"unit":"{}"{},"backend":"{}"}})", m.name,
                           m.best, m.unit, ratio, machine));
  }
  return ExitStatus::done;
}

}  // namespace tomoloop
