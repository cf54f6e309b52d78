namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>Minimises a smooth function of one number that is costly to evaluate, and whose minimum is likely to be near zero.</summary>
internal static class ParabolicSearch
{
    // Chosen by hand: a function that is nearly a parabola needs two or three.
    private const int MaxRefinements = 12;

    // Chosen by hand: a parabola's vertex is trusted unless one side of the bracket is this many times the other.
    private const double MaxImbalance = 8;

    /// <summary>Walks downhill from zero in steps that double until it has a bracket, and then moves to the vertices of parabolas.</summary>
    /// <param name="function">The function.</param>
    /// <param name="step">The first step.</param>
    /// <param name="bound">The search stays within this of zero.</param>
    /// <param name="accuracy">It ends when the vertex moves by less than this.</param>
    public static double Minimize(Func<double, double> function, double step, double bound, double accuracy)
    {
        (double X, double Y) At(double x) => (x, function(x));
        var behind = At(0);
        var best = At(step);
        if (best.Y > behind.Y)
            (behind, best) = (best, behind);

        var ahead = At(best.X + (best.X - behind.X));
        while (ahead.Y < best.Y)
        {
            if (Math.Abs(ahead.X) >= bound)
                return ahead.X;
            behind = best;
            best = ahead;
            ahead = At(Math.Clamp(best.X + (2 * (best.X - behind.X)), -bound, bound));
        }

        for (int refinement = 0; refinement < MaxRefinements; refinement++)
        {
            if (Math.Abs(behind.X - best.X) > Math.Abs(ahead.X - best.X))
                (behind, ahead) = (ahead, behind);
            double move = MoveToVertex(behind, best, ahead);
            bool isLopsided = Math.Abs(ahead.X - best.X) > Math.Max(step, MaxImbalance * Math.Abs(behind.X - best.X));
            if (!isLopsided && !(Math.Abs(move) > accuracy))
                break;

            var trial = At(best.X + (isLopsided || !double.IsFinite(move) ? (ahead.X - best.X) / 3 : move));
            if (trial.Y < best.Y)
                (best, trial) = (trial, best);
            if ((trial.X > best.X) == (ahead.X > best.X))
                ahead = trial;
            else
                behind = trial;
        }

        return best.X;
    }

    private static double MoveToVertex((double X, double Y) one, (double X, double Y) middle, (double X, double Y) other)
    {
        double near = one.X - middle.X, far = other.X - middle.X;
        double first = near * (other.Y - middle.Y), second = far * (one.Y - middle.Y);
        return ((near * first) - (far * second)) / (2 * (first - second));
    }
}
