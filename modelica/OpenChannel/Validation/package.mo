within OpenChannel;
package Validation "Cases with known answers"
  extends Icons.Runnables;
end Validation;
