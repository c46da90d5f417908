#include "acquisition/scans/file_scan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "config/input_error.hpp"
#include "config/quantile.hpp"

namespace tomoloop {
namespace {

/// Adds whole turns, so that no step is over half of one.
std::vector<double> unwrapped(std::vector<double> angles) {
  for (size_t n = 1; n < angles.size(); ++n) angles[n] -= 360 * std::round((angles[n] - angles[n - 1]) / 360);
  return angles;
}

/// Puts a value that is far off the even steps on both its sides in its place. The loop leaves such a view out, and it
/// must not spoil the plan. `period` is 360 for angles, and else infinite.
std::vector<double> without_lone_faults(std::vector<double> values, double period) {
  const auto count = std::ssize(values);
  if (count < 16) return values;
  const auto step = [&](int64_t from, int64_t to) { return std::remainder(values[to] - values[from], period); };
  const auto is_near = [](double found, double usual) { return std::abs(found - usual) <= 0.6 * std::abs(usual); };
  for (int64_t n = 1; n + 1 < count; ++n) {
    const double usual = n > 2 ? step(n - 2, n - 1) : step(n + 1, n + 2);
    if (is_near(step(n - 1, n + 1) / 2, usual) && std::abs(step(n - 1, n) - usual) > 2 * std::abs(usual))
      values[n] = values[n - 1] + step(n - 1, n + 1) / 2;
  }
  for (const auto& [end, inward] : {std::pair<int64_t, int64_t>{0, 1}, {count - 1, -1}}) {
    const double usual = step(end + inward, end + 2 * inward);
    const bool rest_is_even = is_near(step(end + 2 * inward, end + 3 * inward), usual) &&
                              is_near(step(end + 3 * inward, end + 4 * inward), usual);
    if (rest_is_even && std::abs(step(end, end + inward) - usual) > 4 * std::abs(usual))
      values[end] = values[end + inward] - usual;
  }
  return values;
}

double median(std::vector<double> values) { return quantile(std::span(values), 0.5); }

/// Each value less the one `stride` before it.
std::vector<double> steps_of(const std::vector<double>& values, size_t stride = 1) {
  std::vector<double> steps;
  for (size_t n = stride; n < values.size(); n += stride) steps.push_back(values[n] - values[n - stride]);
  return steps;
}

std::vector<double> magnitudes(std::vector<double> values) {
  for (double& value : values) value = std::abs(value);
  return values;
}

/// Takes out the rare steps that are far beyond all others: those of a restart, or of an encoder that wraps round.
std::vector<double> without_jumps(std::vector<double> values, double times_the_usual) {
  if (values.size() < 16) return values;
  const std::vector<double> steps = steps_of(values);
  std::vector<double> sizes = magnitudes(steps);
  const double limit = times_the_usual * quantile(std::span(sizes), 0.95);
  const double usual = median(steps);
  double jumped = 0;
  for (size_t n = 0; n < steps.size() && limit > 0; ++n) {
    if (std::abs(steps[n]) > limit) jumped += steps[n] - usual;
    values[n + 1] -= jumped;
  }
  return values;
}

/// The first and last table position, as if the table had kept to its usual speed. They are equal if the readings only
/// jitter.
Interval table_ends(const std::vector<double>& told_mm) {
  const std::vector<double> z_mm = without_jumps(without_lone_faults(told_mm, HUGE_VAL), 10);
  if (z_mm.size() < 16) return {z_mm.front(), z_mm.back()};
  const auto quarter = std::ssize(z_mm) / 4;
  const double net = median({z_mm.end() - quarter, z_mm.end()}) - median({z_mm.begin(), z_mm.begin() + quarter});
  if (std::abs(net) <= 3 * median(magnitudes(steps_of(z_mm)))) return {median(told_mm), median(told_mm)};
  // A belt that stands for long runs at a speed which the average would not allow.
  const size_t stride = std::max<size_t>(z_mm.size() / 32, 1);
  std::vector<double> speeds = magnitudes(steps_of(z_mm, stride));
  const double running =
      quantile(std::span(speeds), 0.9) * static_cast<double>(z_mm.size() - 1) / static_cast<double>(stride);
  if (running > 0.95 * kMaxSpeed * std::abs(z_mm.back() - z_mm.front()))
    return {z_mm.front(), z_mm.front() + std::copysign(running, net)};
  return {z_mm.front(), z_mm.back()};
}

double peak_of(ImageFile& views) {
  const ImageShape shape = views.shape();
  std::vector<std::byte> pixels(shape.columns * shape.rows * kWidestPixelBytes);
  views.read(views.pages() / 2, pixels.data());
  std::vector<float> values;
  with_pixels(views.shape().type, pixels.data(),
              [&](const auto* first) { values.assign(first, first + shape.columns * shape.rows); });
  std::erase_if(values, [](float value) { return !std::isfinite(value); });
  return values.empty() ? 0 : quantile(std::span(values), 0.99);  // below any zingers
}

/// Whether the gantry went one way in small steps, give or take some jitter.
bool sweeps_evenly(const std::vector<double>& angles) {
  const double net = std::abs(angles.back() - angles.front());
  double travel = 0;
  for (size_t n = 1; n < angles.size(); ++n) travel += std::abs(angles[n] - angles[n - 1]);
  return travel <= 1.1 * net && net <= 45.0 * static_cast<double>(angles.size());
}

/// The views in order of angle, starting after the widest gap.
std::vector<int64_t> order_by_angle(const std::vector<double>& angles) {
  const auto in_turn = [&](int64_t view) { return angles[view] - 360 * std::floor(angles[view] / 360); };
  std::vector<int64_t> order(angles.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, in_turn);
  double widest = in_turn(order.front()) + 360 - in_turn(order.back());
  auto first = order.begin();
  for (auto view = order.begin() + 1; view != order.end(); ++view) {
    if (const double gap = in_turn(*view) - in_turn(*(view - 1)); gap > widest) {
      widest = gap;
      first = view;
    }
  }
  std::rotate(order.begin(), first, order.end());
  return order;
}

/// The angles of the poses' sources round z, if those lie on one level circle and do not jitter about it; else nothing.
std::vector<double> angles_on_a_circle(const std::vector<ViewGeometry>& poses) {
  const Vec3<double> first = poses.front().source;
  const double radius = std::hypot(first.x, first.y);
  std::vector<double> angles;
  for (const ViewGeometry& pose : poses) {
    if (!(std::hypot(std::hypot(pose.source.x, pose.source.y) - radius, pose.source.z - first.z) < 0.02 * radius))
      return {};
    angles.push_back(degrees(std::atan2(pose.source.x, -pose.source.y)));
  }
  return angles.size() > 2 && median(magnitudes(steps_of(unwrapped(angles)))) > 2 ? angles : std::vector<double>();
}

/// The first group of darks or flats serves from the first view on, whenever it was taken.
void bring_forward(std::vector<int64_t>& views_before) {
  if (!views_before.empty()) std::ranges::replace(views_before, int64_t{views_before.front()}, 0);
}

class FileScan final : public StoredScan {
 public:
  FileScan(std::string name, ScanFiles files, bool may_sort) : files_(std::move(files)) {
    const ImageShape shape = files_.projections->shape();
    facts_ = std::move(files_.facts);
    facts_.name = std::move(name);
    facts_.sent_columns = static_cast<int>(shape.columns);
    facts_.sent_rows = static_cast<int>(shape.rows);
    facts_.views = files_.projections->pages();
    bring_forward(files_.views_before_dark);
    bring_forward(files_.views_before_flat);
    if (!files_.z_mm.empty()) facts_.z_mm = table_ends(files_.z_mm);
    if (!files_.poses.empty()) take_poses(may_sort);
    if (files_.angles_deg.empty()) return;
    std::vector<double> angles = unwrapped(without_lone_faults(files_.angles_deg, 360));
    if (!may_sort || (facts_.z_mm && facts_.z_mm->low != facts_.z_mm->high)) {
      angles = without_jumps(std::move(angles), 3);
    } else if (!sweeps_evenly(angles)) {
      sort_by(files_.angles_deg);
      std::ranges::transform(order_, angles.begin(), [&](int64_t view) { return files_.angles_deg[view]; });
      angles = unwrapped(angles);
    }
    facts_.angles_deg = {angles.front(), angles.back()};
  }

  [[nodiscard]] InputFacts facts() const override { return facts_; }
  [[nodiscard]] int64_t count(FrameKind kind) const override {
    return stack(kind) != nullptr ? stack(kind)->pages() : 0;
  }

  [[nodiscard]] int64_t views_before(FrameKind kind, int64_t index) const override {
    const std::vector<int64_t>& list = kind == FrameKind::dark ? files_.views_before_dark : files_.views_before_flat;
    return list.empty() ? 0 : list[index];
  }
  [[nodiscard]] std::span<const double> table_mm() const override { return files_.z_mm; }

  Frame read(FrameKind kind, int64_t index, std::byte* pixels) override {
    return read_rows(kind, index, {0, facts_.sent_rows}, pixels);
  }
  Frame read_view_rows(int64_t view, RowRange rows, std::byte* pixels) override {
    return read_rows(FrameKind::projection, view, rows, pixels);
  }

 private:
  void take_poses(bool may_sort) {
    const std::vector<double> angles = may_sort ? angles_on_a_circle(files_.poses) : std::vector<double>();
    std::vector<ViewGeometry> poses = files_.poses;
    if (!angles.empty() && !sweeps_evenly(unwrapped(without_lone_faults(angles, 360)))) {
      sort_by(angles);
      std::ranges::transform(order_, poses.begin(), [&](int64_t view) { return files_.poses[view]; });
    }
    facts_.poses = std::make_shared<const std::vector<ViewGeometry>>(std::move(poses));
  }

  void sort_by(const std::vector<double>& angles) {
    order_ = order_by_angle(angles);
    files_.views_before_dark = files_.views_before_flat = {};
  }

  Frame read_rows(FrameKind kind, int64_t index, RowRange rows, std::byte* pixels) {
    const int64_t page = kind == FrameKind::projection && !order_.empty() ? order_[index] : index;
    const auto listed = [&](const std::vector<double>& list) { return list.empty() ? kNotTold : list[page]; };
    stack(kind)->read_rows(page, rows, pixels);
    Frame frame{.kind = kind, .type = stack(kind)->shape().type, .index = index, .pixels = pixels};
    if (kind == FrameKind::flat) frame.monitor = static_cast<float>(listed(files_.flat_monitor));
    if (kind == FrameKind::projection) {
      frame.pose = {listed(files_.angles_deg), listed(files_.z_mm)};
      if (!files_.poses.empty()) frame.geometry = files_.poses[page];
      frame.monitor = static_cast<float>(listed(files_.monitor));
    }
    return frame;
  }

  [[nodiscard]] ImageFile* stack(FrameKind kind) const {
    if (kind == FrameKind::projection) return files_.projections.get();
    return kind == FrameKind::dark ? files_.darks.get() : files_.flats.get();
  }

  ScanFiles files_;
  InputFacts facts_;
  std::vector<int64_t> order_;
};

void require_size(const ImageFile* references, std::string_view what, const ImageShape& shape) {
  constexpr int64_t kMaxFrames = 100'000;
  if (references == nullptr) return;
  if (references->pages() > kMaxFrames)
    throw InputError(fmt::format("There are {} {}. A scan has at most {}.", references->pages(), what, kMaxFrames));
  if (const ImageShape other = references->shape(); other.columns != shape.columns || other.rows != shape.rows) {
    throw InputError(fmt::format("The {} have {} x {} pixels, but the projections have {} x {}.", what, other.columns,
                                 other.rows, shape.columns, shape.rows));
  }
}

}  // namespace

std::unique_ptr<StoredScan> make_file_scan(const std::string& name, ScanFiles files, const Settings& settings) {
  const ImageShape shape = files.projections->shape();
  Settings limits;
  limits.set("detector.columns", static_cast<double>(shape.columns), name);
  limits.set("detector.rows", static_cast<double>(shape.rows), name);
  require_size(files.darks.get(), "darks", shape);
  require_size(files.flats.get(), "flats", shape);
  if (settings.get("detector.signal", Signal::counts) == Signal::line_integral &&
      settings.get("correction.rings.method", RingMethod::none) != RingMethod::none)
    files.facts.peak = peak_of(*files.projections);
  const bool circular = settings.get("trajectory.feed_mm_per_turn", 0.0) == 0;
  return std::make_unique<FileScan>(name, std::move(files), circular);
}

}  // namespace tomoloop
