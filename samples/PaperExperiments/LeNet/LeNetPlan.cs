namespace Samples.PaperExperiments.LeNet;

/// <summary>The size of the LeNet experiment.</summary>
internal sealed record LeNetPlan(int Passes, int Seeds, int Threads, bool GridSearch, bool ShowsSeconds);
