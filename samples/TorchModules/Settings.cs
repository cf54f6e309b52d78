namespace Samples.TorchModules;

/// <summary>What both ways of training are told.</summary>
internal sealed record Settings(int Passes, int Seed, int? Gpu, int Threads);
