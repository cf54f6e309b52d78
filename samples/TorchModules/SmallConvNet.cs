using Microsoft.ML.Snvrg;
using Microsoft.ML.TorchSharp.AutoFormerV2;
using static TorchSharp.torch;

namespace Samples.TorchModules;

/// <summary>Two of Microsoft.ML.TorchSharp's convolution blocks, with batch normalisation and dropout, for square grey images.</summary>
public sealed class SmallConvNet : ITorchModuleFactory
{
    public nn.Module<Tensor, Tensor> Create(int inputWidth, int outputs) => new Layers((int)Math.Sqrt(inputWidth), outputs);

    private sealed class Layers : nn.Module<Tensor, Tensor>
    {
        private readonly ConvModule _first = new(inChannel: 1, outChannel: 16, kernelSize: 5, stride: 2, padding: 2);
        private readonly nn.Module<Tensor, Tensor> _normalization = nn.BatchNorm2d(16);
        private readonly ConvModule _second = new(inChannel: 16, outChannel: 32, kernelSize: 3, stride: 2, padding: 1);
        private readonly nn.Module<Tensor, Tensor> _head;
        private readonly int _side;

        public Layers(int side, int outputs)
            : base(nameof(SmallConvNet))
        {
            int quarter = (side + 3) / 4;
            (_side, _head) = (side, nn.Sequential(nn.Flatten(), nn.Dropout(0.2), nn.Linear(32 * quarter * quarter, outputs)));
            RegisterComponents();
        }

        public override Tensor forward(Tensor input) =>
            _head.call(_second.call(_normalization.call(_first.call(input.view(-1, 1, _side, _side)))));
    }
}
