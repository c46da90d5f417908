#include "acquisition/simulation/simulator.hpp"

#include <algorithm>

#include "acquisition/simulation/random.hpp"
#include "config/input_error.hpp"
#include "config/poses/orbit.hpp"

namespace tomoloop {
namespace {

constexpr float kOpenBeam = 50000;
constexpr float kDarkLevel = 100;
constexpr float kReadNoise = 2;
constexpr int kReferences = 16;
constexpr size_t kDeviates = 1 << 14;

float flux_at(int64_t view, const Trajectory& trajectory) {
  const double turns = static_cast<double>(view) / trajectory.views_per_turn();
  return static_cast<float>(1 - 0.06 * std::sin(4.1 * turns) - 0.02 * std::sin(37 * turns));
}

}  // namespace

Simulator::Simulator(const Scanner& scanner, Phantom phantom, const Imperfections& imperfections)
    : scanner_(scanner),
      phantom_(std::move(phantom)),
      imperfections_(imperfections),
      tracer_(scanner),
      gain_(scanner.detector.pixels(), 1.F),
      dark_(scanner.detector.pixels(), kDarkLevel),
      view_(scanner.detector.pixels()) {
  if (scanner.detector.signal != Signal::counts &&
      (imperfections.noise || imperfections.uneven_gain || imperfections.drift || imperfections.hot_pixels ||
       imperfections.stops || !imperfections.lag.is_none() || imperfections.has_real_beam())) {
    throw InputError(
        "Noise, uneven gain, drift, hot pixels, stops, lag and a real beam need detector.signal = \"counts\".");
  }
  if (imperfections.has_real_beam()) real_beam_.emplace(scanner, phantom_, imperfections);
  Random random(imperfections.seed, 0);
  for (size_t pixel = 0; pixel < gain_.size(); ++pixel) {
    const float gain = 0.9F + 0.2F * random.uniform();
    const uint64_t lot = random.next() % 4000;
    if (imperfections.uneven_gain) gain_[pixel] = gain;
    if (imperfections.hot_pixels && lot == 0) gain_[pixel] = 0;
    if (imperfections.hot_pixels && lot == 1) dark_[pixel] = 30000 * gain;
  }
  while (imperfections.noise &&
         normal_deviates_.size() < kDeviates) {  // Box and Muller; both signs, so that the mean is 0
    const float radius = std::sqrt(-2 * std::log(random.uniform()));
    normal_deviates_.push_back(radius * std::cos(2 * std::numbers::pi_v<float> * random.uniform()));
    normal_deviates_.push_back(-normal_deviates_.back());
  }
}

InputFacts Simulator::facts() const {
  const Detector& detector = scanner_.detector;
  return {"the simulator", detector.sent_columns(), detector.sent_rows(), scanner_.trajectory.views, {}, {}};
}

int64_t Simulator::count(FrameKind kind) const {
  if (kind == FrameKind::projection) return scanner_.trajectory.views;
  return scanner_.detector.signal == Signal::counts ? kReferences : 0;
}

float Simulator::expose(FrameKind kind, int64_t index) {
  const Signal signal = scanner_.detector.signal;
  float flux = kind == FrameKind::dark ? 0 : 1;
  if (kind == FrameKind::projection) {
    const SimulatedView view = simulated_view(index, scanner_.trajectory, imperfections_);
    real_beam_ ? real_beam_->expose(view.pose, view_, index) : tracer_.trace(phantom_, view.pose, view_, index);
    if (imperfections_.drift) flux = flux_at(index, scanner_.trajectory);
    if (!view.has_beam) flux = 0;
  } else if (real_beam_) {
    real_beam_->expose(std::nullopt, view_);
  } else {
    std::ranges::fill(view_, 0.F);
  }
  if (signal == Signal::line_integral) return flux;
  const float open_beam = flux * (signal == Signal::counts ? kOpenBeam : 1);
  for (float& value : view_) value = open_beam * (real_beam_ ? value : value == 0 ? 1 : std::exp(-value));
  return flux;
}

float Simulator::expose_with_lag(int64_t view) {
  const std::array terms = {imperfections_.lag.fast, imperfections_.lag.slow};
  const std::array kept = {terms[0].kept_after(1), terms[1].kept_after(1)};
  float flux = 0;
  for (next_view_ = view < next_view_ ? 0 : next_view_; next_view_ <= view; ++next_view_) {
    flux = expose(FrameKind::projection, next_view_);
    if (next_view_ == 0) glows_ = {view_, view_};
    for (size_t pixel = 0; pixel < view_.size(); ++pixel) {
      const float exposure = view_[pixel];
      for (size_t n = 0; n < terms.size(); ++n) {
        const float surplus = glows_[n][pixel] - exposure;
        view_[pixel] += static_cast<float>(terms[n].share * surplus);
        glows_[n][pixel] = static_cast<float>(exposure + kept[n] * surplus);
      }
    }
  }
  return flux;
}

Frame Simulator::read(FrameKind kind, int64_t index, std::byte* pixels) {
  const Detector& detector = scanner_.detector;
  const bool counts = detector.signal == Signal::counts;
  Frame frame{.kind = kind, .type = counts ? PixelType::u16 : PixelType::f32, .index = index, .pixels = pixels};
  const bool is_view = kind == FrameKind::projection;
  const float flux = is_view && !imperfections_.lag.is_none() ? expose_with_lag(index) : expose(kind, index);
  if (is_view) frame.pose = simulated_view(index, scanner_.trajectory, imperfections_).pose;
  if (is_view && imperfections_.tells_poses) {
    const Orbit orbit(scanner_);
    const ViewGeometry rolled = with_roll(orbit.at(frame.pose.angle_deg, index), orbit.optics());
    frame.geometry = before_flips(lowered(rolled, scanner_.geometry.beam, -frame.pose.z_mm), detector);
  }
  if (!scanner_.trajectory.helical()) frame.pose.z_mm = kNotTold;
  if (imperfections_.drift && kind != FrameKind::dark) frame.monitor = flux;
  if (counts) detect(kind, index);
  const float* value = view_.data();
  for (int row = 0; row < detector.rows; ++row) {
    for (int column = 0; column < detector.columns; ++column, ++value) {
      const size_t at = detector.sent_index(row, column);
      if (counts) {
        reinterpret_cast<uint16_t*>(pixels)[at] =
            static_cast<uint16_t>(std::clamp(*value + 0.5F, 0.F, kSaturated<uint16_t>));
      } else {
        reinterpret_cast<float*>(pixels)[at] = *value;
      }
    }
  }
  return frame;
}

void Simulator::detect(FrameKind kind, int64_t index) {
  constexpr float kNearlyNormal = 30;  // photons
  Random random(imperfections_.seed, static_cast<uint64_t>(index) * 8 + static_cast<uint64_t>(kind));
  for (size_t pixel = 0; pixel < view_.size(); ++pixel) {
    float photons = view_[pixel];
    float dark = dark_[pixel];
    if (imperfections_.noise) {
      const uint64_t bits = random.next();
      const float deviate = normal_deviates_[bits % kDeviates];
      photons = photons < kNearlyNormal ? random.poisson(photons) : photons + std::sqrt(photons) * deviate;
      dark += kReadNoise * normal_deviates_[(bits >> 32) % kDeviates];
    }
    view_[pixel] = gain_[pixel] * photons + dark;
  }
  if (!imperfections_.hot_pixels || kind == FrameKind::dark) return;
  const auto zingers = static_cast<int>(static_cast<float>(view_.size()) / 4000 + random.uniform());
  for (int zinger = 0; zinger < zingers; ++zinger) {
    const size_t first = random.next() % view_.size();
    const size_t end = std::min(first + 1 + random.next() % 3, view_.size());
    for (size_t pixel = first; pixel < end; ++pixel) view_[pixel] += kOpenBeam * (0.2F + 0.1F * random.uniform());
  }
}

}  // namespace tomoloop
