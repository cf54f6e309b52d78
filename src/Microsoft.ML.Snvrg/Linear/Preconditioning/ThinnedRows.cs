using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>Rows z_i and numbers h_i such that Σ h_i·z_i·z_iᵀ, summed over the ranks too, estimates one output's Gauss-Newton matrix.</summary>
internal sealed record ThinnedRows((Row Row, float Curvature)[] Terms);
