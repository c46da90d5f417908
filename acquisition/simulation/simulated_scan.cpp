#include "acquisition/simulation/simulated_scan.hpp"

#include "acquisition/simulation/belt.hpp"
#include "acquisition/simulation/random.hpp"
#include "acquisition/simulation/service_phantoms.hpp"
#include "acquisition/simulation/steel_bag.hpp"
#include "config/input_error.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

double travel_of(const Scanner& scanner, const Imperfections& imperfections) {
  const Trajectory& plan = scanner.trajectory;
  return plan.slice_direction() * (simulated_view(plan.views - 1, plan, imperfections).pose.z_mm - plan.start_z_mm);
}

/// The first five harmonics of a turn, with random phases, that reach `peak` at the most.
std::vector<float> random_wobble(double peak, Random& random) {
  std::vector<float> list(72);
  for (int harmonic = 1; harmonic <= 5; ++harmonic) {
    const double size = random.between(0.5, 1);
    const double phase_deg = random.between(0, 360);
    for (size_t n = 0; n < list.size(); ++n)
      list[n] += static_cast<float>(size * std::cos(radians(5.0 * harmonic * static_cast<double>(n) + phase_deg)));
  }
  const auto [low, high] = std::ranges::minmax(list);
  for (float& value : list) value *= static_cast<float>(peak) / std::max(high, -low);
  return list;
}

SimulatedScan lay_out_phantom(Settings settings, const SimulationRequest& options) {
  const Scanner given = resolve(settings);
  const Trajectory& plan = given.trajectory;
  const bool is_belt = plain_spelling(options.phantom) == kBeltPhantom;
  if (options.bags > 0 && !is_belt) throw InputError("--bags goes with --phantom belt.");
  const double travel_mm = plan.views > 0 ? travel_of(given, options.imperfections) : HUGE_VAL;
  const auto run_for = [&](double length_mm) {
    if (plan.views == 0)
      settings.set("trajectory.views", static_cast<double>(views_for_travel(length_mm, plan, options.imperfections)),
                   "the phantom");
  };
  if (std::optional<ServicePhantom> service = make_service_phantom(options.phantom, given, travel_mm)) {
    run_for(service->travel_mm);
    return {settings, resolve(settings), std::move(service->phantom), {}, service->size_mm};
  }
  if (!is_belt) {
    if (plan.views == 0) settings.set("trajectory.views", std::round(5 * plan.views_per_turn()), "five turns");
    const Scanner scanner = resolve(settings);
    if (plain_spelling(options.phantom) == kSteelBagPhantom)
      return {settings, scanner, make_steel_bag(scanner, options.imperfections.seed).phantom};
    return {settings, scanner, make_phantom(options.phantom, scanner)};
  }
  const int64_t bags = options.bags > 0 ? options.bags : plan.views > 0 ? kMaxBags : 3;
  SimulatedBelt belt = make_belt(given, options.imperfections.seed, bags, travel_mm);
  run_for(belt.travel_mm);
  return {settings, resolve(settings), std::move(belt.phantom), std::move(belt.bags_mm)};
}

}  // namespace

std::vector<float> SimulatedScan::truth(int64_t slice) const {
  const Volume& grid = scanner.volume;
  const double along_mm = scanner.trajectory.slice_direction() * static_cast<double>(slice) * grid.slice_mm;
  return voxel_means(phantom, grid, grid.first_slice_mm + along_mm);
}

SimulatedScan plan_simulation(const Settings& settings, const SimulationRequest& request) {
  SimulatedScan scan = lay_out_phantom(settings, request);
  const Scanner& scanner = scan.scanner;
  scan.machine = request.hides_errors ? with_hidden_errors(scanner, request.imperfections.seed) : scanner;
  if (Wobble& wobble = scan.machine.deviations.wobble; request.wobble_mm > 0) {
    Random random(request.imperfections.seed, 17);
    for (std::vector<float>* list : {&wobble.across_mm, &wobble.toward_mm, &wobble.along_mm})
      *list = random_wobble(request.wobble_mm, random);
  }
  scan.imperfections = request.imperfections;
  if (request.hides_errors) scan.imperfections.lag = scan.machine.correction.lag;
  if (plain_spelling(request.phantom) == kBeamOffPhantom) scan.imperfections.dark_from = scanner.trajectory.views / 2;
  Scanner steady = scanner;
  if (request.imperfections.stops && scanner.trajectory.helical())
    steady.trajectory.views = views_for_travel(travel_of(scanner, request.imperfections), scanner.trajectory, {});
  scan.truth_slices = planned_slices(steady);
  return scan;
}

}  // namespace tomoloop
