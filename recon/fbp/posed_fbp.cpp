#include "recon/fbp/posed_fbp.hpp"

#include <utility>

#include "recon/kernels/posed/face_plan.hpp"

namespace tomoloop {
namespace {

PosedPlan plan_posed_fbp(const Scanner& scanner, const FilteredLayout& filtered, const SlabRingBuffer& volume) {
  PosedPlan plan = plan_posed(scanner, {.max_slices = volume.slabs * kLanes});
  // A voxel whose middle lies in the outermost row is filled from that alone.
  const double spare_rows = 0.5 + std::max(scanner.volume.slice_mm / pixel_height_at_axis_mm(scanner), 1.0);
  plan.filtered = {filtered.columns, filtered.rows, filtered.to_odd, static_cast<float>(filtered.first_column),
                   static_cast<float>(spare_rows)};
  return plan;
}

}  // namespace

Scanner PosedFbp::as_sampled(Scanner scanner) {
  if (!scanner.poses.are_free()) return scanner;
  Volume& volume = scanner.volume;
  volume.nx = static_cast<int>(volume.nx / kCellVoxels);
  volume.ny = static_cast<int>(volume.ny / kCellVoxels);
  volume.voxel_mm *= kCellVoxels;
  if (scanner.geometry.beam == Beam::cone) volume.slice_mm *= kCellVoxels;
  return scanner;
}

PosedFbp::PosedFbp(const Scanner& scanner, Backend& backend, const SlabRingBuffer& volume, int batch, bool keeps_pixels)
    : backend_(backend),
      optics_(scanner),
      step_deg_(std::abs(scanner.trajectory.step_deg)),
      slice_mm_(scanner.volume.slice_mm),
      filter_plan_(plan_voxel_means(as_sampled(scanner), true)),
      weights_(scanner),
      pair_(scanner, plan_posed_fbp(scanner, filter_plan_.output, volume), backend),
      warper_(backend.make_warper(filter_plan_.input)),
      filter_(backend.make_filter(filter_plan_, batch)),
      copies_(keeps_pixels ? backend.allocate<float>(batch * filter_plan_.input.view_size(), Memory::device,
                                                     "the resampled views")
                           : nullptr),
      filtered_(backend.allocate<float>(batch * filter_plan_.output.view_size, Memory::device, "the filtered views")),
      column_weights_(static_cast<size_t>(batch) * filter_plan_.input.stride),
      turned_(batch + 1),
      frames_(batch),
      velocities_(batch),
      views_(batch) {
  for (int column = 0; column < scanner.detector.columns; ++column)
    fan_tangents_.push_back(static_cast<float>(std::tan(fan_angle_rad(scanner, column))));
}

void PosedFbp::begin_scan() noexcept {
  weights_.begin_scan();
  last_.reset();
  travel_ = {};
}

PosedFbp::Frame PosedFbp::frame_of(const ViewGeometry& view) const noexcept {
  const Detector& detector = optics_.detector();
  const auto [grid, field] = optics_.rays(view);
  const auto arc = grid.arc(detector.axis_column);
  const Vec3<double> offset = grid.offset(arc, detector.center_row);
  const Vec3<double> along = field.direction(offset).unit();
  const Vec3<double> tangent = grid.tangent(arc).times({1, 1, optics_.geometry().beam == Beam::fan ? 0.0 : 1.0});
  const Vec3<double> column_axis = tangent.across(along).unit();
  return {grid.middle + offset, along, column_axis, grid.row.across(along).across(column_axis).unit()};
}

PosedFbp::Station PosedFbp::station_of(const View& view) const noexcept {
  const auto [beam, sod, sdd] = optics_.geometry();
  const Vec3<double> source = view.geometry.source;
  return {
      view.index, view.pose.angle_deg,
      beam == Beam::parallel ? source.unit() * -1 : source.times({1, 1, beam == Beam::cone ? 1.0 : 0.0}) * (1 / sod)};
}

/// A velocity is that from the view before to the view after, unless one of them lies beyond a gap.
void PosedFbp::follow_path(const ViewBatch& batch) noexcept {
  const bool is_first = !last_;
  for (size_t n = 0; n < batch.views.size(); ++n) {
    const Station own = station_of(batch.views[n]);
    const View* following = n + 1 < batch.views.size() ? &batch.views[n + 1] : batch.next;
    const auto near_or_own = [&](const Station& other) { return std::abs(other.index - own.index) <= 4 ? other : own; };
    const Station before = near_or_own(last_.value_or(own));
    const Station after = following != nullptr ? near_or_own(station_of(*following)) : own;
    const double turned_deg = std::remainder(after.angle_deg - before.angle_deg, 360);
    frames_[n] = frame_of(batch.views[n].geometry);
    velocities_[n] = frames_[n].column_axis * (is_first ? 1 : sense_);
    if (std::abs(turned_deg) > step_deg_ / 4 && std::abs(turned_deg) < 120) {
      velocities_[n] = (after.source - before.source) * (1 / (2 * std::sin(radians(turned_deg) / 2)));
      travel_ =
          travel_ + Vec3<double>{velocities_[n].dot(frames_[n].column_axis), velocities_[n].dot(frames_[n].row_axis)};
    }
    last_ = own;
  }
  if (is_first) sense_ = std::copysign(1.0, travel_.x);

  // The mean of the path's direction leaves out its jitter. A filter that is a degree off it does no harm.
  const double roll = std::atan2(sense_ * travel_.y, sense_ * travel_.x);
  if (std::abs(roll) < radians(1)) return;
  for (Frame& frame : std::span(frames_).first(batch.views.size())) {
    frame.row_axis =
        frame.row_axis * std::cos(roll) -
        std::exchange(frame.column_axis, frame.column_axis * std::cos(roll) + frame.row_axis * std::sin(roll)) *
            std::sin(roll);
  }
}

ViewGeometry PosedFbp::squared(const ViewGeometry& view, const Frame& frame) const noexcept {
  const auto [beam, sod, sdd] = optics_.geometry();
  Vec3<double> point = beam == Beam::parallel ? frame.point : view.source + frame.along * sdd;
  if (beam == Beam::fan) point.z = frame.point.z;
  return optics_.mounted(view.source, point, frame.column_axis, frame.row_axis, frame.along);
}

void PosedFbp::resample(float* pixels, const ViewGeometry& from, const ViewGeometry& to) noexcept {
  const Surface<double> grid = optics_.rays_near(to, {}).grid;
  const auto finder = PixelFinder<double>::of(optics_.rays_near(from, {}));
  double shift = 0;
  for (const double column : {0.0, 2 * grid.middle_column}) {
    for (const double row : {0.0, 2 * grid.middle_row}) {
      const auto found = finder.at(grid.point(column, row));
      shift += std::abs(found.column - column) + std::abs(found.row - row);
    }
  }
  if (!(shift < 0.02)) warper_->warp(pixels, {grid.as_floats(), finder.as_floats()});
}

void PosedFbp::add(const ViewBatch& batch, const SlabRingBuffer& volume, int64_t slice, double z_mm) noexcept {
  const ViewLayout& layout = filter_plan_.input;
  const size_t count = batch.views.size();
  follow_path(batch);
  std::ranges::copy(batch.views, turned_.begin());
  if (batch.next != nullptr) turned_[count] = *batch.next;
  for (View& view : std::span(turned_).first(count + 1)) view.pose.angle_deg *= sense_;
  const auto by_column = std::span(column_weights_).first(count * layout.stride);
  weights_.weigh(std::span(turned_).first(count), batch.next != nullptr ? &turned_[count] : nullptr, by_column);

  float* const pixels = copies_ != nullptr ? copies_ : batch.pixels;
  if (copies_ != nullptr) backend_.gather(batch.pixels, ImageStack(layout, count).whole(), copies_);
  const SliceRange slabs = {int64_t{volume.first_slab} * kLanes, int64_t{volume.first_slab + volume.slabs} * kLanes};
  for (size_t n = 0; n < count; ++n) {
    const View& view = batch.views[n];
    const ViewGeometry square = squared(view.geometry, frames_[n]);
    resample(pixels + n * layout.view_size(), view.geometry, square);
    const auto across = static_cast<float>(sense_ * velocities_[n].dot(frames_[n].column_axis));
    const auto toward = static_cast<float>(sense_ * velocities_[n].dot(frames_[n].along));
    for (int column = 0; column < layout.columns; ++column)
      by_column[n * layout.stride + column] *= across - toward * fan_tangents_[column];
    const double z = static_cast<double>(slice - slabs.first) + (view.pose.z_mm - z_mm) / slice_mm_;
    views_[n] = {pair_.rays_of(square, z), nullptr,
                 filtered_ + n * filter_plan_.output.view_size + filter_plan_.output.origin};
  }
  filter_->filter(pixels, by_column, filtered_);
  pair_.add_filtered(std::span(views_).first(count), volume, slabs);
}

}  // namespace tomoloop
