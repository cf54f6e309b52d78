namespace Microsoft.ML.Snvrg;
internal static class Tune
{
    public static readonly Dictionary<string, double> V = [];
    public static double Get(string name, double value) => V.GetValueOrDefault(name, value);
}
