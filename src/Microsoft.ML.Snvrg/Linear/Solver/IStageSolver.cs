namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Minimises one objective after another, on whichever engine.</summary>
internal interface IStageSolver : IDisposable
{
    /// <summary>The schedule of the last epoch, if there was one.</summary>
    Schedule? Schedule { get; }

    Solution Solve(Stage stage);
}
