#include "recon/kernels/posed/posed_pair.hpp"

#include <utility>

#include "recon/kernels/posed/face_plan.hpp"

namespace tomoloop {

PosedPlan plan_posed(const Scanner& scanner, const ProjectorLoad& load) {
  const Volume& volume = scanner.volume;
  const bool weighted = scanner.recon.weighted && load.passes > 0;
  PosedPlan plan{ViewLayout(scanner.detector),
                 upright_geometry(scanner, {0, scanner.detector.rows}),
                 static_cast<float>(scanner.trajectory.slice_direction() * volume.slice_mm),
                 load.max_slices,
                 load.max_views,
                 load.passes};
  // Most images take a small part of the most that one can.
  constexpr size_t kRoomyFloats = size_t{16} << 20;
  plan.image_floats = std::clamp(kRoomyFloats, max_image_floats(plan), 6 * max_image_floats(plan));
  plan.sets = load.passes == 0 ? 1 : weighted ? 3 : 2;
  const double across = 1 + pixel_width_at_axis_mm(scanner) / volume.voxel_mm;
  plan.border = Vec3<double>{across, across, 1}.as_floats();
  plan.weighted = weighted;
  plan.weigh_from = static_cast<float>(scanner.recon.weigh_from);
  plan.min_column_sum = load.min_coverage * view_weight_at_axis(plan.grid);
  plan.min_curvature = static_cast<float>(0x1p-23 * std::max(volume.nx, volume.ny) * volume.voxel_mm);
  return plan;
}

PosedPair::PosedPair(const Scanner& scanner, const PosedPlan& plan, Backend& backend)
    : plan_(plan),
      optics_(scanner),
      center_mm_{scanner.volume.center_x_mm, scanner.volume.center_y_mm},
      backend_(backend),
      kernels_(backend.make_face_kernels(plan)),
      sums_{nullptr, plan.grid.nx, plan.grid.ny, kLanes, plan.max_slices / kLanes} {
  if (plan.passes > 0)
    sums_.voxels = backend.allocate<float>(plan.sets * sums_.size(), Memory::device, "the projector's sums");
  faces_.reserve(PosedPlan::kMaxFaces);
}

PixelRays<double> PosedPair::rays_of(const ViewGeometry& view, double z) const noexcept {
  const Vec3<double> per_mm = {1.0 / plan_.grid.voxel_mm, 1.0 / plan_.grid.voxel_mm, 1.0 / plan_.slice_mm};
  const Vec3<double> origin =
      center_mm_.times(per_mm) - Vec3<double>{plan_.grid.nx / 2.0, plan_.grid.ny / 2.0, z + 0.5};
  return optics_.rays_near(view, center_mm_)
      .mapped([&](Vec3<double> vector) { return vector.times(per_mm); }, [](Vec3<double> vector) { return vector; },
              origin);
}

SliceRange PosedPair::touched(std::span<const PosedView> views, SliceRange slices) const noexcept {
  const SliceRange slabs = slices.in_slabs();
  IndexRange met = {slabs.count(), 0};
  for (const PosedView& view : views) {
    for (int number = 0; number < kFacesOfAView; ++number) {
      const std::optional<Face> face = plan_face(plan_, view.rays, number, slabs.count(), false);
      if (!face) continue;
      const FaceCells& cells = face->cells;
      if (cells.axis == Axis::z) return slices;
      for (const int plane : {cells.planes.first, cells.planes.end - 1}) {
        const IndexRange own =
            cells.along.at(cells.distance_of(plane)).under({0, cells.along.count}, {0, slabs.count()});
        met = {std::min(met.first, own.first), std::max(met.end, own.end)};
      }
    }
  }
  const SliceRange own = {std::max(slices.first, slabs.first + met.first), std::min(slices.end, slabs.first + met.end)};
  return own.count() > 0 ? own : slices;
}

/// The overlaps of a voxel sum to its size in cells, which in a cone falls as FBP's weight does.
void PosedPair::set_fbp_gain(const PixelRays<double>& rays, Face& face) const noexcept {
  const Detector& detector = optics_.detector();
  const Vec3<double> central = rays.direction(detector.axis_column, detector.center_row);
  const Vec3<double> point = rays.grid.point(detector.axis_column, detector.center_row);
  double gain = PixelFinder<double>::of(rays).at(point).depth_squared;
  if (rays.field.spread.x != 0) {
    const double distance_mm =
        central.times({plan_.grid.voxel_mm, plan_.grid.voxel_mm, plan_.slice_mm}).length() / rays.field.spread.x;
    gain *= std::pow(optics_.geometry().source_to_axis_mm / distance_mm, 2);
  }
  face.gain = static_cast<float>(gain * face.cells.across.size * face.cells.along.size);
  face.cells.is_fan_fbp = optics_.geometry().beam == Beam::fan;
}

template <class Work>
void PosedPair::in_batches(std::span<const PosedView> views, SliceRange slices, bool for_fbp,
                           const Work& work) noexcept {
  size_t used = 0;
  const auto finish_batch = [&] {
    if (!faces_.empty()) work();
    faces_.clear();
    used = 0;
  };
  for (const PosedView& view : views) {
    for (int number = 0; number < kFacesOfAView; ++number) {
      std::optional<Face> face = plan_face(plan_, view.rays, number, slices.in_slabs().count(), for_fbp);
      if (!face) continue;
      if (faces_.size() == PosedPlan::kMaxFaces || used + face->cells.size() > plan_.image_floats) finish_batch();
      if (for_fbp) set_fbp_gain(view.rays, *face);
      face->view = view.values;
      face->cells.offset = std::exchange(used, used + face->cells.size());
      faces_.push_back(*face);
    }
  }
  finish_batch();
}

void PosedPair::forward(const SlabRingBuffer& volume, SliceRange slices, std::span<const PosedView> views) noexcept {
  for (const PosedView& view : views) backend_.clear(view.values, plan_.layout.view_size());
  in_batches(views, slices, false, [&] { kernels_->project(volume, slices.in_slabs(), faces_); });
}

void PosedPair::update(std::span<const PosedView> views, const Step& step, const SlabRingBuffer& volume,
                       SliceRange slices) noexcept {
  const SliceRange slabs = slices.in_slabs();
  const bool is_plain = !(step.relaxation > 0);
  in_batches(views, slices, false, [&] {
    kernels_->spread(faces_, is_plain ? 1 : plan_.sets);
    if (is_plain) return kernels_->backproject(faces_, 0, volume, slabs);
    SlabRingBuffer sums = sums_;
    for (int set = 0; set < plan_.sets; ++set, sums.voxels += sums.size())
      kernels_->backproject(faces_, set, sums, {0, slabs.count()});
  });
  if (!is_plain) kernels_->step(sums_.voxels, sums_.size(), step, volume, slices);
}

void PosedPair::add_filtered(std::span<const PosedView> views, const SlabRingBuffer& volume,
                             SliceRange slices) noexcept {
  in_batches(views, slices, true, [&] {
    kernels_->read_filtered(faces_);
    kernels_->backproject(faces_, 0, volume, slices.in_slabs());
  });
}

}  // namespace tomoloop
