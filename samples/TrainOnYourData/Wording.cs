namespace Samples.TrainOnYourData;

internal static class Wording
{
    /// <summary>The items with commas between, and a count in place of those that are too many to read.</summary>
    public static string List<T>(IEnumerable<T> items, int most = 8)
    {
        T[] all = [.. items];
        return string.Join(", ", all.Take(most)) + (all.Length > most ? $" and {all.Length - most} more" : "");
    }
}
