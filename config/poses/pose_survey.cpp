#include "config/poses/pose_survey.hpp"

#include <fmt/format.h>

#include <optional>

#include "config/input_error.hpp"
#include "config/poses/orbit.hpp"
#include "config/quantile.hpp"

namespace tomoloop {
namespace {

/// Drops the digits that only rounding has made.
double tidied(double value) { return std::strtod(fmt::format("{:.7g}", value).c_str(), nullptr); }

/// The angles of one way round an axis, counted through whole turns, as a line over the views' numbers.
struct Sweep {
  OrbitAxis axis = OrbitAxis::z;
  double start_deg = 0;
  double step_deg = 0;
};

class PoseSurvey {
 public:
  PoseSurvey(Settings& settings, const InputFacts& input)
      : settings_(settings), input_(input), is_planned_(settings.has("trajectory.step_deg")) {
    for (int64_t view = 0; view < std::ssize(*input.poses); ++view) {
      const ViewGeometry& pose = (*input.poses)[view];
      if (std::isfinite(pose.source.length() + pose.middle.length() + pose.column_step.cross(pose.row_step).unit().x))
        views_.push_back({view, pose});
    }
    require_views();
    find_beam();
    turn_detector();
    std::erase_if(views_, [optics = Optics(scanner_)](const Numbered& view) { return !optics.is_sound(view.pose); });
    require_views();
    const std::optional<Sweep> sweep = find_sweep();
    if (sweep && sweep->axis == OrbitAxis::z) find_axis();
    find_distances(sweep && sweep->axis == OrbitAxis::z);
    sweep ? plan_orbit(find_sweep().value_or(*sweep)) : plan_path();
  }

 private:
  struct Numbered {
    int64_t number;
    ViewGeometry pose;
  };

  void require_views() const {
    if (views_.empty())
      throw InputError(input_.name + ": none of its poses can be used. Each is not finite, or is degenerate.");
  }

  template <class Measure>
  [[nodiscard]] double usual(const Measure& measure) const {
    std::vector<double> values;
    for (const Numbered& view : views_) {
      if (const double value = measure(view.pose); std::isfinite(value)) values.push_back(value);
    }
    // A median would take one of the two places of a flying focal spot.
    return values.empty() ? 0 : (quantile(std::span(values), 0.3) + quantile(std::span(values), 0.7)) / 2;
  }

  void offer(std::string_view key, SettingValue value) {
    if (!settings_.has(key)) settings_.set(key, std::move(value), input_.name + ", by its poses");
  }

  /// Offers a value, unless the scanner has a plan, and the default is within `tolerance` of it. Returns the key's.
  double offer(std::string_view key, double value, double by_default, double tolerance) {
    const double off = std::abs(value - by_default);
    if (off > (is_planned_ ? tolerance : 1e-3 * tolerance)) offer(key, tidied(value));
    return settings_.get(key, by_default);
  }

  void find_beam() {
    const bool is_direction = usual([](const ViewGeometry& pose) { return pose.source.length(); }) < 1.001;
    offer("geometry.beam", std::string(is_direction ? "parallel" : "cone"));
    if (is_direction && settings_.get("geometry.beam", Beam::parallel) != Beam::parallel) {
      settings_.refuse("geometry.beam",
                       fmt::format("has a source, but the poses of {} begin with a direction, as those "
                                   R"(of a parallel beam do. Set it to "parallel".)",
                                   input_.name));
    }
    scanner_.geometry.beam = settings_.get("geometry.beam", Beam::parallel);
    scanner_.geometry.source_to_detector_mm =
        settings_.get("geometry.source_to_detector_mm", usual([](const ViewGeometry& pose) {
                        return (pose.middle - pose.source).across(pose.row_step.unit()).length();
                      }));
  }

  /// Columns that count along z are made the rows.
  void turn_detector() {
    const auto uprightness = [&](Vec3<double> ViewGeometry::*step) {
      return usual([&](const ViewGeometry& pose) { return std::abs((pose.*step).unit().z); });
    };
    Detector& detector = scanner_.detector;
    detector.shape = settings_.get("detector.shape", DetectorShape::flat);
    if (uprightness(&ViewGeometry::column_step) > 0.9 && !settings_.has("detector.columns") &&
        !settings_.has("detector.rows") && !scanner_.curved())
      offer("detector.transpose", true);
    detector.transpose = settings_.get("detector.transpose", false);
    detector.flip_columns = settings_.get("detector.flip_columns", false);
    detector.flip_rows = settings_.get("detector.flip_rows", false);
    for (Numbered& view : views_) view.pose = after_flips(view.pose, detector);
    detector.columns = detector.transpose ? input_.sent_rows : input_.sent_columns;
    detector.rows = detector.transpose ? input_.sent_columns : input_.sent_rows;
    detector.axis_column = (detector.columns - 1) / 2.0;
    detector.center_row = (detector.rows - 1) / 2.0;
    detector.pixel_width_mm = usual([](const ViewGeometry& pose) { return pose.column_step.length(); });
    detector.pixel_height_mm = usual([](const ViewGeometry& pose) { return pose.row_step.length(); });
  }

  /// Nothing unless the views go round one way, give or take some jitter.
  [[nodiscard]] std::optional<Sweep> sweep_round(OrbitAxis axis) const {
    const Optics optics(scanner_);
    std::vector<double> angles_deg;
    double jumped_deg = 0;
    for (const Numbered& view : views_) {
      const double angle_deg = optics.place_of(view.pose, axis).angle_deg;
      const double step_deg = angles_deg.empty() ? 0 : std::remainder(angle_deg - angles_deg.back(), 360);
      jumped_deg += std::abs(step_deg) > 90 ? std::abs(step_deg) : 0;
      angles_deg.push_back(angles_deg.empty() ? angle_deg : angles_deg.back() + step_deg);
    }
    const double net_deg = angles_deg.back() - angles_deg.front();
    const double step_deg = net_deg / static_cast<double>(views_.back().number - views_.front().number);
    if (!(std::abs(net_deg) >= 10) || 4 * jumped_deg > std::abs(net_deg)) return std::nullopt;
    const auto stride = static_cast<size_t>(1 + 3 / std::abs(step_deg));
    double travel_deg = 0;
    for (size_t n = stride; n < angles_deg.size(); n += stride)
      travel_deg += std::abs(angles_deg[n] - angles_deg[n - stride]);
    if (travel_deg > 1.1 * std::abs(net_deg)) return std::nullopt;
    return Sweep{axis, angles_deg.front() - static_cast<double>(views_.front().number) * step_deg, step_deg};
  }

  /// Of the axes that the views go round, z, unless the rays point along it at times.
  [[nodiscard]] std::optional<Sweep> find_sweep() const {
    const Optics optics(scanner_);
    for (const auto& [axis, along] : {std::pair{OrbitAxis::z, &Vec3<double>::z},
                                      {OrbitAxis::x, &Vec3<double>::x},
                                      {OrbitAxis::y, &Vec3<double>::y}}) {
      const auto steep = std::ranges::count_if(views_, [&, part = along](const Numbered& view) {
        return std::abs(optics.rays(view.pose).field.heading.*part) > std::sin(radians(81));
      });
      const bool is_allowed = settings_.get("geometry.orbit_axis", axis) == axis;
      if (const auto sweep = is_allowed && 50 * steep <= std::ssize(views_) ? sweep_round(axis) : std::nullopt)
        return sweep;
    }
    return std::nullopt;
  }

  /// The axis lands where a point of it does: the one level with the source, if the rows see that.
  void find_axis() {
    Detector& detector = scanner_.detector;
    const Optics optics(scanner_);
    const auto landing = [&](const ViewGeometry& pose, double z_mm) {
      return PixelFinder<double>::of(optics.rays(pose)).at({0, 0, z_mm});
    };
    double row = detector.center_row;
    if (scanner_.geometry.beam == Beam::cone) {
      const double level_row = usual([&](const ViewGeometry& pose) { return landing(pose, pose.source.z).row; });
      const double scatter =
          usual([&](const ViewGeometry& pose) { return std::abs(landing(pose, pose.source.z).row - level_row); });
      if (std::abs(level_row - row) <= detector.rows / 2.0 && scatter < 0.02 * detector.rows + 1) row = level_row;
    }
    const double column =
        usual([&](const ViewGeometry& pose) { return landing(pose, optics.place_of(pose, OrbitAxis::z).z_mm).column; });
    if (column > 0 && column < detector.columns - 1)
      detector.axis_column = offer(Settings::kAxisKey, column, detector.axis_column, 0.03 * detector.columns);
    detector.center_row = offer("detector.center_row", row, detector.center_row, 0.03 * detector.rows);
  }

  void find_distances(bool goes_round_z) {
    const Detector& detector = scanner_.detector;
    const Optics optics(scanner_);
    const Beam beam = scanner_.geometry.beam;
    double scale = 1;
    if (beam != Beam::parallel) {
      const auto from_source = [&](const ViewGeometry& pose, Vec3<double> point) {
        return (point - pose.source).times({1, 1, beam == Beam::cone ? 1.0 : 0.0}).length();
      };
      const double to_axis = usual([&](const ViewGeometry& pose) {
        return from_source(pose, {0, 0, goes_round_z ? optics.place_of(pose, OrbitAxis::z).z_mm : 0});
      });
      const double to_detector = usual([&](const ViewGeometry& pose) {
        return from_source(pose, optics.rays(pose).grid.point(detector.axis_column, detector.center_row));
      });
      offer("geometry.source_to_axis_mm", tidied(to_axis));
      offer("geometry.source_to_detector_mm",
            tidied(std::max(to_detector, settings_.get("geometry.source_to_axis_mm", 0.0))));
      scale = settings_.get("geometry.source_to_detector_mm", 0.0) / to_detector;
    }
    const double width_mm = offer("detector.pixel_width_mm", scale * detector.pixel_width_mm, 1, 0.02);
    offer("detector.pixel_height_mm", (beam == Beam::cone ? scale : 1) * detector.pixel_height_mm, width_mm,
          0.02 * width_mm);
  }

  /// How far the table moves in a turn, if it does so steadily; else 0.
  [[nodiscard]] double find_feed_mm(const std::vector<double>& z_mm, double step_deg) const {
    const auto turn = static_cast<size_t>(std::max(std::round(360 / std::abs(step_deg)), 1.0));
    std::vector<double> feeds_mm;
    for (size_t n = turn; n < z_mm.size(); ++n) {
      const auto views = static_cast<double>(views_[n].number - views_[n - turn].number);
      feeds_mm.push_back((z_mm[n] - z_mm[n - turn]) / views * 360 / std::abs(step_deg));
    }
    if (4 * feeds_mm.size() < turn) return 0;
    std::vector<double> steps_mm;
    for (size_t n = turn / 8 + 1; n < z_mm.size(); ++n) steps_mm.push_back(z_mm[n] - z_mm[n - turn / 8 - 1]);
    const double feed_mm = quantile(std::span(feeds_mm), 0.5);
    const double eighth_mm = quantile(std::span(steps_mm), 0.5);
    const bool is_steady = eighth_mm / feed_mm > 0.06 && eighth_mm / feed_mm < 0.25;
    return is_steady && std::abs(feed_mm) > 0.1 * scanner_.detector.pixel_height_mm ? feed_mm : 0;
  }

  void plan_orbit(const Sweep& sweep) {
    // Jitter in the first and the last view must not open or overlap a scan of whole half turns.
    const auto views = static_cast<double>(input_.views);
    const double whole_deg = 180 * std::round(sweep.step_deg * views / 180);
    const double step_deg = std::abs(sweep.step_deg * views - whole_deg) < 0.4 * std::abs(sweep.step_deg)
                                ? whole_deg / views
                                : tidied(sweep.step_deg);
    const double planned_deg = settings_.get("trajectory.step_deg", step_deg);
    if (!(std::abs(planned_deg - step_deg) <= 0.01 * std::abs(step_deg)) || !is_planned_)
      settings_.set("trajectory.step_deg", step_deg, "override");
    offer("trajectory.start_deg", sweep.start_deg, 0, 2 * std::abs(step_deg));
    if (sweep.axis != OrbitAxis::z)
      return offer("geometry.orbit_axis", std::string(sweep.axis == OrbitAxis::x ? "x" : "y"));

    const Optics optics(scanner_);
    std::vector<double> z_mm;
    for (const Numbered& view : views_) z_mm.push_back(optics.place_of(view.pose, OrbitAxis::z).z_mm);
    const double found_mm = find_feed_mm(z_mm, step_deg);
    const double feed_mm = offer("trajectory.feed_mm_per_turn", found_mm, 0, 0);
    const double start_mm =
        feed_mm != 0 ? z_mm.front() - static_cast<double>(views_.front().number) * feed_mm * std::abs(step_deg) / 360
                     : quantile(std::span(z_mm), 0.5);
    offer("trajectory.start_z_mm", start_mm, 0, 2 * scanner_.detector.pixel_height_mm);
  }

  /// The views go round no axis. Their angles mean nothing, and only an iterative method can use them.
  void plan_path() {
    if (!settings_.has("trajectory.range_deg"))
      offer("trajectory.step_deg", std::min(360.0 / static_cast<double>(input_.views), 180.0));
    offer("geometry.poses", std::string("free"));
    offer("recon.method", std::string("sirt"));
    offer("correction.overhang", false);
    const std::string cause = fmt::format("is \"fbp\", but the poses of {} do not go round an axis.", input_.name);
    if (settings_.get("recon.method", Method::sirt) == Method::fbp)
      settings_.refuse("recon.method", cause + R"( Use "sirt".)");
    if (settings_.get("recon.init", Start::zero) == Start::fbp)
      settings_.refuse("recon.init", cause + R"( Use "zero".)");
  }

  Settings& settings_;
  const InputFacts& input_;
  bool is_planned_;
  Scanner scanner_;  ///< As far as it has been found.
  std::vector<Numbered> views_;
};

}  // namespace

Settings with_surveyed_poses(Settings settings, const InputFacts& input) {
  const PoseSurvey survey(settings, input);
  return settings;
}

}  // namespace tomoloop
