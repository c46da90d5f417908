#include "recon/solvers/methods.hpp"

#include <algorithm>

#include "config/poses/free_poses.hpp"
#include "recon/fbp/fbp.hpp"
#include "recon/fbp/fbp_method.hpp"
#include "recon/fbp/fourier_fbp.hpp"
#include "recon/fbp/helical_previews.hpp"
#include "recon/iterative/circular_rebinned_sirt.hpp"
#include "recon/iterative/helical_rebinned_sirt.hpp"
#include "recon/iterative/huber_penalty.hpp"
#include "recon/iterative/sirt.hpp"
#include "recon/solvers/streaming_solver.hpp"

namespace tomoloop {
namespace {

struct Registration {
  MethodPlan (*plan)(const Scanner&);
  std::unique_ptr<IterativeMethod> (*make)(const MethodContext&);  ///< Null for FBP.
};

/// For a class that has a static `plan`, and is made from a MethodContext and its regulariser, if it has one.
template <class Iterative, class... Penalty>
constexpr Registration iterative() {
  return {Iterative::plan, [](const MethodContext& context) -> std::unique_ptr<IterativeMethod> {
            return std::make_unique<Iterative>(context, std::make_unique<Penalty>(context.scanner, context.backend)...);
          }};
}

Registration registration_of(const Scanner& solved) {
  const Recon& recon = solved.recon;
  if (recon.iterative() && recon.rebinned()) {
    return solved.trajectory.helical() ? iterative<HelicalRebinnedSirt, HuberPenalty>()
                                       : iterative<CircularRebinnedSirt, HuberPenalty>();
  }
  switch (recon.method) {
    case Method::sirt: return recon.has_penalty() ? iterative<Sirt, HuberPenalty>() : iterative<Sirt>();
    case Method::sps: return iterative<Sirt, HuberPenalty>();
    case Method::fbp: break;
  }
  return {plan_fbp, nullptr};
}

FbpUse fbp_use(const Recon& recon) {
  if (!recon.iterative()) return FbpUse::result;
  return recon.uses_fbp() ? FbpUse::start : FbpUse::previews;
}

}  // namespace

MethodPlan plan_method(const Scanner& solved) {
  MethodPlan plan = registration_of(solved).plan(solved);
  if (!solved.trajectory.helical()) return plan;
  // Any method on measured rays may start from FBP, which runs up to a slab ahead of it.
  if (fbp_use(solved.recon) == FbpUse::start && !solved.recon.rebinned()) plan.buffers.slices += kLanes;
  plan.overlap.slices_after = std::max(plan.overlap.slices_after, plan_fbp(solved).overlap.slices_after);
  return plan;
}

std::unique_ptr<Solver> make_solver(const Scanner& published, Backend& backend, SliceOutlet& outlet, int batch,
                                    bool surround, SliceChoice* choice) {
  const Scanner solved = surround ? with_margin(published) : published;
  surround = surround && has_surround(solved);
  const Registration method = registration_of(solved);
  const bool helical = solved.trajectory.helical();
  if (method.make == nullptr && !helical) {
    if (solved.recon.backprojector == LastStep::fourier && choice == nullptr)
      return std::make_unique<FourierFbp>(solved, backend, outlet, batch);
    return std::make_unique<FbpSolver>(solved, backend, outlet, batch);
  }
  MethodPlan::Buffers buffers = plan_method(solved).buffers;
  if (helical) buffers.views = std::max(buffers.views, Rebinning::views_needed(solved, batch));
  const int64_t table_views = HelicalPreviews::are_made(solved) ? HelicalPreviews::table_views(solved) : 0;
  const auto make_fbp = [](const MethodContext& context) {
    return make_streaming_fbp(context, fbp_use(context.scanner.recon));
  };
  return std::make_unique<StreamingSolver>(
      solved, backend, outlet, batch,
      StreamingSolver::Recipe{buffers, std::max(buffers.views, table_views), make_fbp, method.make,
                              solved.recon.uses_fbp() || surround || HelicalPreviews::are_made(solved), surround,
                              choice});
}

}  // namespace tomoloop
