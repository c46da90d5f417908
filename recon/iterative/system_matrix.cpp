#include "recon/iterative/system_matrix.hpp"

#include <algorithm>

#include "recon/kernels/posed/posed_pair.hpp"

namespace tomoloop {
namespace {

class UprightMatrix final : public SystemMatrix {
 public:
  UprightMatrix(const Scanner& scanner, Backend& backend, std::span<const ToldPoses::Placed> views)
      : SystemMatrix(scanner, backend),
        plan_(plan_projector(scanner, {.max_views = kMaxBatch, .max_slices = slices_.in_slabs().count(), .passes = 1})),
        pixels_(scanner.detector.pixels()),
        pair_(backend.make_projector(plan_)),
        views_(kMaxBatch),
        staged_(plan_.rays_size()) {
    for (const ToldPoses::Placed& view : views)
      poses_.push_back(upright_pose(view.pose.angle_deg, in_slices(view.pose.z_mm)));
    for (RayView& view : views_) view.rays = backend.allocate<float>(plan_.rays_size(), Memory::device, "the rays");
  }

 private:
  /// Calls `work` with each batch's views, and the number of its first.
  template <class Work>
  void in_batches(const Work& work) noexcept {
    for (size_t first = 0; first < poses_.size(); first += views_.size()) {
      const std::span batch = std::span(views_).first(std::min(views_.size(), poses_.size() - first));
      for (size_t n = 0; n < batch.size(); ++n) batch[n].pose = poses_[first + n];
      work(batch, first);
    }
  }

  /// Calls `visit` with each ray's place in `staged_`, its place in a view, and the inverse of its cosine to the plane.
  template <class Visit>
  void for_rays(const Visit& visit) const noexcept {
    const MeasuredPlan& measured = plan_.measured;
    const size_t columns = measured.input.columns;
    for (size_t column = 0; column < columns; ++column) {
      for (int row = 0; row < measured.rows.count; ++row) {
        visit(column * plan_.ray_stride() + 1 + row, measured.detector_row(row) * columns + column,
              1 / measured.cone_cosines[column * measured.rows.count + row]);
      }
    }
  }

  void project(float* views) noexcept override {
    std::fill_n(views, poses_.size() * pixels_, 0.F);
    in_batches([&](std::span<const RayView> batch, size_t first) {
      pair_->forward(volume_, slices_, batch);
      for (size_t n = 0; n < batch.size(); ++n) {
        backend_.download(batch[n].rays, staged_);
        for_rays([&](size_t ray, size_t pixel, float secant) {
          views[(first + n) * pixels_ + pixel] = secant * staged_[ray];
        });
      }
    });
  }

  void backproject(const float* views) noexcept override {
    std::ranges::fill(staged_, 0.F);
    in_batches([&](std::span<const RayView> batch, size_t first) {
      for (size_t n = 0; n < batch.size(); ++n) {
        for_rays([&](size_t ray, size_t pixel, float secant) {
          staged_[ray] = secant * views[(first + n) * pixels_ + pixel];
        });
        backend_.upload(staged_, batch[n].rays);
      }
      pair_->prepare(batch);
      pair_->update(batch, {.relaxation = 0}, volume_, slices_);
    });
  }

  ProjectorPlan plan_;
  size_t pixels_;
  std::unique_ptr<ProjectorPair> pair_;
  std::vector<UprightPose> poses_;
  std::vector<RayView> views_;
  std::vector<float> staged_;
};

class PosedMatrix final : public SystemMatrix {
 public:
  PosedMatrix(const Scanner& scanner, Backend& backend, std::vector<ToldPoses::Placed> views)
      : SystemMatrix(scanner, backend),
        layout_(scanner.detector),
        pair_(scanner,
              plan_posed(scanner, {.max_views = kMaxBatch, .max_slices = slices_.in_slabs().count(), .passes = 0}),
              backend),
        placed_(std::move(views)),
        views_(kMaxBatch),
        staged_(layout_.view_size()) {
    for (PosedView& view : views_) view.values = backend.allocate<float>(staged_.size(), Memory::device, "the rays");
  }

 private:
  /// Calls `work` with each batch's views, the slices that they meet, and the number of its first row.
  template <class Work>
  void in_batches(const Work& work) noexcept {
    for (size_t first = 0; first < placed_.size(); first += views_.size()) {
      const std::span batch = std::span(views_).first(std::min(views_.size(), placed_.size() - first));
      const auto count_from = [&](int64_t slice) {
        for (size_t n = 0; n < batch.size(); ++n) {
          const auto& [pose, geometry] = placed_[first + n];
          batch[n].rays = pair_.rays_of(geometry, in_slices(pose.z_mm) - static_cast<double>(slice));
        }
      };
      count_from(0);
      const SliceRange met = pair_.touched(batch, slices_);
      count_from(met.in_slabs().first);
      work(batch, met, first * layout_.rows);
    }
  }

  void project(float* views) noexcept override {
    in_batches([&](std::span<const PosedView> batch, SliceRange met, size_t line) {
      pair_.forward(volume_, met, batch);
      for (const PosedView& view : batch) {
        backend_.download(view.values, staged_);
        for (size_t at = 0; at < staged_.size(); at += layout_.stride)
          std::copy_n(&staged_[at], layout_.columns, views + line++ * layout_.columns);
      }
    });
  }

  void backproject(const float* views) noexcept override {
    in_batches([&](std::span<const PosedView> batch, SliceRange met, size_t line) {
      for (const PosedView& view : batch) {
        for (size_t at = 0; at < staged_.size(); at += layout_.stride)
          std::copy_n(views + line++ * layout_.columns, layout_.columns, &staged_[at]);
        backend_.upload(staged_, view.values);
      }
      pair_.update(batch, {.relaxation = 0}, volume_, met);
    });
  }

  ViewLayout layout_;
  PosedPair pair_;
  std::vector<ToldPoses::Placed> placed_;
  std::vector<PosedView> views_;
  std::vector<float> staged_;
};

}  // namespace

SystemMatrix::SystemMatrix(const Scanner& scanner, Backend& backend)
    : backend_(backend),
      slices_{0, planned_slices(scanner)},
      volume_(backend.allocate_volume(
          {nullptr, scanner.volume.nx, scanner.volume.ny, kLanes, slices_.in_slabs().count() / kLanes + 1},
          "the volume")),
      first_slice_mm_(scanner.volume.first_slice_mm),
      slice_mm_(scanner.trajectory.slice_direction() * scanner.volume.slice_mm),
      slab_(volume_.slab_size()) {}

void SystemMatrix::forward(const float* volume, float* views) noexcept {
  const size_t voxels = slab_.size() / kLanes;
  for (int64_t first = 0; first < slices_.end; first += kLanes) {
    for (size_t n = 0; n < slab_.size(); ++n) {
      const int64_t slice = first + static_cast<int64_t>(n % kLanes);
      slab_[n] = slice < slices_.end ? volume[slice * voxels + n / kLanes] : 0;
    }
    backend_.upload(slab_, volume_.slab(first));
  }
  project(views);
}

void SystemMatrix::back(const float* views, float* volume) noexcept {
  const size_t voxels = slab_.size() / kLanes;
  backend_.clear(volume_.voxels, volume_.size());
  backproject(views);
  for (int64_t first = 0; first < slices_.end; first += kLanes) {
    backend_.download(volume_.slab(first), slab_);
    for (size_t n = 0; n < slab_.size(); ++n) {
      const int64_t slice = first + static_cast<int64_t>(n % kLanes);
      if (slice < slices_.end) volume[slice * voxels + n / kLanes] = slab_[n];
    }
  }
}

std::unique_ptr<SystemMatrix> make_system_matrix(const Scanner& scanner, Backend& backend,
                                                 std::vector<ToldPoses::Placed> views) {
  if (scanner.poses.are_free()) return std::make_unique<PosedMatrix>(scanner, backend, std::move(views));
  return std::make_unique<UprightMatrix>(scanner, backend, views);
}

}  // namespace tomoloop
