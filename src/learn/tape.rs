//! Weights on dfdx's tape, and the operation by which a loss with its own adjoint joins that tape.

use dfdx::prelude::{
    AsArray, Backward, Cpu, Gradients, Merge, OwnedTape, PutTape, Rank0, SplitTape, Tape, Tensor, TensorFromVec, Trace,
};
use dfdx::tensor_ops::AdamConfig;

pub type Matrix = Tensor<(usize, usize), f32, Cpu>;
pub type Taped = Tensor<(usize, usize), f32, Cpu, OwnedTape<f32, Cpu>>;
pub type Derivatives = Gradients<f32, Cpu>;
type Storage = <Cpu as dfdx::tensor::Storage<f32>>::Vec;

pub fn matrix(device: &Cpu, rows: usize, cols: usize, values: Vec<f32>) -> Matrix {
    device.tensor_from_vec(values, (rows, cols))
}

/// A matrix that Adam fits.
#[derive(Clone)]
pub struct Weight {
    pub value: Matrix,
    moments: [Storage; 2],
}

impl Weight {
    pub fn new(device: &Cpu, rows: usize, cols: usize, values: impl IntoIterator<Item = f64>) -> Self {
        let value = matrix(device, rows, cols, values.into_iter().map(|value| value as f32).collect());
        let zeros =
            || dfdx::tensor::Storage::<f32>::try_alloc_len(device, rows * cols).expect("the weights fit in memory");
        Self { value, moments: [zeros(), zeros()] }
    }

    pub fn zeros(device: &Cpu, rows: usize, cols: usize) -> Self {
        Self::new(device, rows, cols, std::iter::repeat_n(0.0, rows * cols))
    }

    pub fn taped(&self) -> Taped {
        self.value.leaky_trace()
    }

    pub fn values(&self) -> Vec<f64> {
        self.value.as_vec().into_iter().map(f64::from).collect()
    }

    pub fn forget_moments(&mut self) {
        self.moments.iter_mut().for_each(|moment| moment.fill(0.0));
    }

    pub fn derivative<'a>(&self, derivatives: &'a mut Derivatives) -> &'a mut Storage {
        derivatives.get_or_alloc_mut(&self.value).expect("the weights fit in memory")
    }

    /// Adam's update number `count`, from 1.
    pub fn update(&mut self, derivatives: &mut Derivatives, count: usize, rate: f64) {
        let adam = AdamConfig { lr: rate, betas: [0.9, 0.99], eps: 1e-10, weight_decay: None };
        let derivative = self.derivative(derivatives);
        let [first, second] = &mut self.moments;
        adam.try_update(count.min(1 << 20) as i32, &mut self.value, first, second, derivative)
            .expect("an update on the processor cannot fail");
    }
}

/// Makes `loss` one operation on the tape, with the given derivatives by its inputs, and runs the tape back from it.
pub fn backward(device: &Cpu, loss: f64, inputs: Vec<(Taped, Vec<f32>)>) -> Derivatives {
    let output: Tensor<Rank0, f32, Cpu> = device.tensor_from_vec(vec![loss as f32], ());
    let mut tape = OwnedTape::default();
    let mut sources = Vec::new();
    for (input, derivative) in inputs {
        let (input, own_tape) = input.split_tape();
        tape = tape.merge(own_tape);
        sources.push((input, derivative));
    }
    let result = output.clone();
    tape.add_backward_op(move |derivatives| {
        let seed = derivatives.get(&result).array();
        for (input, own) in &sources {
            derivatives.get_or_alloc_mut(input)?.iter_mut().zip(own).for_each(|(total, own)| *total += seed * own);
        }
        Ok(())
    });
    output.put_tape(tape).backward()
}
