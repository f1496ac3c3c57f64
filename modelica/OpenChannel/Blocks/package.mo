within OpenChannel;
package Blocks "Level controllers, and signals to test them with"
  extends Icons.Package;
end Blocks;
